"""Open users' files, through gzip, bzip2 and xz, and turn any fault into one clear message."""

import bz2
import gzip
import hashlib
import lzma
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from io import BufferedReader
from pathlib import Path
from typing import IO, Any

from bpr_cli.core.errors import InputError

_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_BLOCK_BYTES = 2**20


@contextmanager
def open_input(path: Path) -> Iterator[BufferedReader]:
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


@contextmanager
def open_unpacked(path: Path) -> Iterator[IO[bytes]]:
    """The content of a file, compressed or not. Read it under `decoding`."""
    with open_input(path) as stream:
        if not stream.seekable():
            raise InputError(f"{path} is a pipe. Save its content to a file and name that.")
        head = stream.peek(16)
        opener = next((o for magic, o in _OPENERS.items() if re.match(magic, head)), nullcontext)
        with opener(stream) as content:
            yield content


def is_compressed(path: Path) -> bool:
    with open_unpacked(path) as content:
        return not isinstance(content, BufferedReader)


def read_head(path: Path) -> bytes:
    """The first bytes of a file's content, which tell its format."""
    with decoding(path, "a compressed file"), open_unpacked(path) as stream:
        if head := stream.read(128):
            return head
    unpacked = " once unpacked" * is_compressed(path)
    raise InputError(f"{path} is empty{unpacked}. Save or copy it again.")


def unpacked_size(path: Path, limit: int) -> int:
    """The size of a file's content. Unpacking stops at `limit` bytes, and holds little memory."""
    if not is_compressed(path):
        return path.stat().st_size
    size = 0
    with decoding(path, "a compressed file"), open_unpacked(path) as stream:
        while block := stream.read(_BLOCK_BYTES):
            if (size := size + len(block)) > limit:
                raise InputError(
                    f"{path} unpacks to more than the limit of {limit:,} bytes. Check that it is "
                    "the file you meant, or save a part of it."
                )
    return size


def hash_files(paths: Iterable[Path]) -> dict[str, str]:
    """The SHA-256 of each regular file. A pipe cannot be read twice."""
    hashes = {}
    for path in filter(Path.is_file, paths):
        with open_input(path) as stream:
            hashes[str(path)] = hashlib.file_digest(stream, "sha256").hexdigest()
    return hashes
