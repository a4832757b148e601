"""Notice that a file is damaged, or is not the one that was opened."""

import socket
from pathlib import Path
from typing import NamedTuple


def damaged(path: Path, kind: str) -> ValueError:
    return ValueError(f"{path} is not a whole {kind}: it is empty, cut short or of another kind. Copy it again.")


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
