"""Open users' files, and turn whatever goes wrong into one clear message."""

import hashlib
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import BinaryIO, TypeVar

from bpr_cli.core.errors import InputError

T = TypeVar("T")


@contextmanager
def open_input(path: Path) -> Iterator[BinaryIO]:
    """Open a file to read its bytes."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is not a file name. Check the path.")
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file inside it.")
        with path.open("rb") as stream:
            yield stream
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except OSError as error:
        if error.errno is None:  # a decoder's complaint about the content
            raise
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check its name and permissions."
        ) from None


def read_head(path: Path) -> bytes:
    """The first bytes of a file, which tell its format."""
    with open_input(path) as stream:
        if not stream.seekable():
            raise InputError(f"{path} is a pipe. Save its content to a file and name that.")
        head = stream.read(128)
    if not head:
        raise InputError(f"{path} is empty. Save or copy it again.")
    return head


@contextmanager
def decoding(path: Path, kind: str) -> Iterator[None]:
    """Run a library's decoder, which on a damaged file may warn or raise almost anything."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            f"{path} does not fit in memory. Save a part of it, or use a larger machine."
        ) from None
    except Exception as error:
        detail = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(
            f"{path} is cut off or damaged: it cannot be read as {kind} ({detail}). "
            "Save or copy it again."
        ) from error


def guarded(
    start: Callable[[], Iterator[T]], guard: Callable[[], AbstractContextManager[None]]
) -> Iterator[T]:
    """The items of a decoder, with `guard` around its own steps and not around the caller's."""
    items = start()
    while True:
        with guard():
            item = next(items, None)
        if item is None:
            return
        yield item


def hash_files(paths: Iterable[Path]) -> dict[str, str]:
    """The SHA-256 of each regular file. A pipe cannot be read twice."""
    hashes = {}
    for path in filter(Path.is_file, paths):
        with open_input(path) as stream:
            hashes[str(path)] = hashlib.file_digest(stream, "sha256").hexdigest()  # type: ignore[call-overload]
    return hashes
