"""Write a file, or a Zarr store, whole or not at all."""

import contextlib
import errno
import os
import secrets
import shutil
import stat
import threading
from collections.abc import Iterator
from pathlib import Path

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_MOVING = threading.Lock()


def is_zarr(path: Path) -> bool:
    return any((path / name).exists() for name in ("zarr.json", ".zgroup"))


def check_destination(path: Path) -> None:
    """Raise now, in plain words, if `path` could not be written."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {path.parent} does not exist. Create it first.")
    if path.exists() and not (path.is_file() or (path.suffix == ".zarr" and is_zarr(path))):
        raise IsADirectoryError(f"Cannot write {path}: it is not a regular file or a Zarr store. Give another name.")
    probe = _hidden(path, "probe")
    try:
        probe.touch()
        probe.unlink()
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise _no_room(path, error) from None
        raise PermissionError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(f"Cannot write {path}: it is read-only. Choose another name.")


def _hidden(path: Path, ending: str) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.{ending}")


def _no_room(path: Path, error: OSError) -> OSError:
    full = OSError(
        f"Cannot write {path}: {error.strerror}. The disk or the quota may be full. Free some room, or choose another "
        "place."
    )
    full.errno = error.errno
    return full


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden name beside `path`, and move it into place only if all went well."""
    target = Path(path).expanduser().resolve()
    check_destination(target)
    # The draft has a folder of its own: once that is gone, a thread that is still writing cannot make it again.
    folder = _hidden(target, "partial")
    draft, old = folder / "new", folder / "old"
    try:
        folder.mkdir(0o700 if target.exists() and not target.stat().st_mode & stat.S_IROTH else 0o777)
        yield draft
        _move_into_place(draft, target, old)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise _no_room(target, error) from error
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        with contextlib.suppress(OSError):  # such a thread could otherwise add files as fast as they are removed
            folder = folder.rename(_hidden(target, "partial"))
        shutil.rmtree(folder, ignore_errors=True)


def _move_into_place(draft: Path, target: Path, old: Path) -> None:
    if draft.is_file():
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
    with _MOVING:
        if target.exists() and target.is_dir() == draft.is_dir():
            with contextlib.suppress(OSError, AttributeError):  # the mode's rights are those of this group
                os.chown(draft, -1, target.stat().st_gid)
            shutil.copymode(target, draft)
        if target.exists() and (draft.is_dir() or target.is_dir()):
            target.rename(old)  # a folder cannot be replaced in one step
        draft.replace(target)
