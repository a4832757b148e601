"""Find the files that a path, a pattern or a folder stands for, and make a file of a pipe."""

import contextlib
import glob
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from xmarss.io.request import as_list
from xmarss.io.stores.formats import is_store
from xmarss.io.tables.text import check_size

Source = str | os.PathLike[str]
_NO_DATA = re.compile(
    r"(?i)[.~_].*|(read_?me|licen[cs]e|metadat|citation|thumbs\.db|desktop\.ini).*"
    r"|.*\.(md|rst|pdf|docx?|html?|xml|json|ya?ml|toml|png|jpe?g|svg|py|r|ipynb|sh|log|bak)"
)


def find_files(source: Source | Sequence[Source], besides: object = None) -> list[Path]:
    """A pattern or a folder does not stand for the file `besides`, which is the table of stations."""
    if not isinstance(source, str | os.PathLike | list | tuple):
        raise TypeError(f"Give a path, a list of paths or a DataFrame, not a {type(source).__name__}.")
    other = Path(besides).expanduser().resolve() if isinstance(besides, str | os.PathLike) else None
    files = []
    for item in as_list(source):
        path = Path(item).expanduser()
        matches = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        found = [file for match in matches for file in _within(match) if file == path or file.resolve() != other]
        if not found:
            raise FileNotFoundError(
                f"The folder {item} has no files of data." if path.is_dir() else f"No file matches {item}."
            )
        files += found
    return list(dict.fromkeys(files))


def _within(path: Path) -> list[Path]:
    """A folder's own files and stores, without hidden ones and documents."""
    if not path.is_dir() or is_store(path):
        return [path]
    inside = sorted(file for file in path.iterdir() if not _NO_DATA.fullmatch(file.name))
    return [file for file in inside if file.is_file() or (file.is_dir() and is_store(file))]


@contextlib.contextmanager
def as_regular_file(path: Path) -> Iterator[Path]:
    """A pipe can be read only once, and the readers look at a file several times. So a pipe is copied."""
    if path.is_file() or path.is_dir():
        yield path
        return
    if not path.is_fifo():
        raise ValueError("It is a device or a socket. Give a file or a pipe.")
    with tempfile.TemporaryDirectory(prefix="xmarss-") as folder:
        copy = Path(folder, path.name)
        with path.open("rb") as pipe, copy.open("wb") as file:
            while block := pipe.read(2**20):
                file.write(block)
                check_size(file.tell())
        yield copy
