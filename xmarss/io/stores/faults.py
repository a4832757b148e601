"""Notice that a file is damaged, or is not the one that was opened."""

import contextlib
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple


def damaged(path: Path) -> ValueError:
    kind = "Zarr store" if path.is_dir() else "NetCDF file"
    return ValueError(f"{path} is not a whole {kind}: it is empty, cut short or of another kind. Copy it again.")


def unreadable(path: Path) -> Exception:
    """HDF5 gives the same error for a file that its writer has locked as for one that is damaged."""
    with contextlib.suppress(ImportError), path.open("rb") as file:
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return OSError(f"{path} is locked: a program has it open for writing. Let that close it, and try again.")
        except OSError:
            pass  # the file system has no locks
    return damaged(path)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Put into plain words what the libraries raise for a chunk that they cannot unpack."""
    try:
        yield
    except (RuntimeError, EOFError) as error:
        if type(error) not in (RuntimeError, EOFError):
            raise
        raise damaged(path) from error


def changed(path: Path) -> OSError:
    return OSError(
        f"{path} has changed since it was opened, so its values cannot be read. Open it again. "
        "To keep the values of a file, call .load() before it is replaced."
    )


class Fingerprint(NamedTuple):
    """What tells one state of a file from another."""

    host: str
    inode: int
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> "Fingerprint | None":
        try:
            facts = path.stat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        return cls(socket.gethostname(), facts.st_ino, facts.st_size, facts.st_mtime_ns)

    def fits(self, now: "Fingerprint | None") -> bool:
        """A worker on another machine may know the same file by another inode."""
        if now is None or (now.host == self.host and now.inode != self.inode):
            return False
        return (now.size, now.modified) == (self.size, self.modified)
