"""Users' files as bytes or text, through gzip, bzip2 and xz, with one clear message for a fault."""

import bz2
import gzip
import hashlib
import lzma
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from io import BufferedReader
from pathlib import Path
from typing import IO, Any

from bpr_cli.core.errors import InputError

MAX_TEXT_BYTES = 2**30

_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
_CONTROL_CHARACTERS = [chr(code) for code in range(32) if chr(code) not in "\t\n\v\f\r"]
_STRAY_BYTES = re.compile("[\udc80-\udcff]")
# Code pages agree on ASCII, so a wrong guess garbles labels but never a number.
_WESTERN = {chr(0xDC00 + b): bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


class NotTextError(InputError):
    """The file holds binary data."""


@contextmanager
def open_input(path: Path) -> Iterator[BufferedReader]:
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
        while block := stream.read(2**20):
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


def read_text(path: Path, limit: int | None = None) -> str:
    """A file's text, unpacked, with no byte-order mark and with `\\n` line ends."""
    data = _read_bytes(path, limit or MAX_TEXT_BYTES)
    encoding = _evident_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise NotTextError(
                f"{path} starts as {encoding.upper()} text but is cut off or damaged at byte "
                f"{error.start}. Save it again as UTF-8."
            ) from None
        text = _STRAY_BYTES.sub(lambda b: _WESTERN[b[0]], data.decode("utf-8", "surrogateescape"))
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS marks the end of a file
    if any(character in text for character in _CONTROL_CHARACTERS):
        raise NotTextError(f"{path} holds binary data, not text. Save it as plain UTF-8 text.")
    # Python's csv module on Windows ends lines with CR CR LF unless told otherwise.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: Path, limit: int) -> bytes:
    if os.path.isfile(path) and is_compressed(path):
        with decoding(path, "a compressed file"), open_unpacked(path) as content:
            return content.read(unpacked_size(path, limit))
    with open_input(path) as stream:
        size = os.fstat(stream.fileno()).st_size  # a pipe reports none
        if size <= limit and len(data := stream.read(size or limit + 1)) <= limit:
            return data
    raise InputError(
        f"{path} is larger than the limit of {limit:,} bytes for this kind of text file. "
        "Check that it is the file you meant."
    )


def needs_code_page(path: Path) -> bool:
    """Whether `read_text` had to guess what some of the file's letters are."""
    data = path.read_bytes() if path.is_file() else b""
    has_strays = _STRAY_BYTES.search(data.decode("utf-8", "surrogateescape"))
    return bool(has_strays) and _evident_encoding(data) is None


def _evident_encoding(data: bytes) -> str | None:
    """By its mark, or by which of every four bytes are zero, as numbers and YAML are ASCII."""
    lanes = [data[offset:4096:4] for offset in range(4)]
    zeros = [2 * lane.count(0) > len(lane) for lane in lanes]
    marked = [name for name in _ENCODINGS if data.startswith("\ufeff".encode(name))]
    alike = [name for name in _ENCODINGS if zeros == [not b for b in "text".encode(name)[:4]]]
    return next(iter(marked + alike * any(zeros)), None)
