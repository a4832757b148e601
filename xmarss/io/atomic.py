"""Write a file, or a Zarr store, whole or not at all."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path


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
        raise PermissionError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(f"Cannot write {path}: it is read-only. Choose another name.")


def _hidden(path: Path, ending: str) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.{ending}")


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden name beside `path`, and move it into place only if all went well."""
    target = Path(path).expanduser().resolve()
    check_destination(target)
    # The draft has a folder of its own: once that is gone, a thread that is still writing cannot make it again.
    folder = _hidden(target, "partial")
    folder.mkdir()
    draft, old = folder / "new", folder / "old"
    try:
        yield draft
        if draft.is_file():
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            if target.is_file():
                shutil.copymode(target, draft)
        if target.exists() and (draft.is_dir() or target.is_dir()):
            target.rename(old)  # a folder cannot be replaced in one step
        draft.replace(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        for _ in range(2):  # such a thread can also slip in between the last file and the folder
            shutil.rmtree(folder, ignore_errors=True)
