"""The one place where users' bytes become text."""

import os
import re
from pathlib import Path

from bpr_cli.core.errors import InputError
from bpr_cli.files.access import decoding, is_compressed, open_input, open_unpacked, unpacked_size

MAX_TEXT_BYTES = 2**30

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
_CONTROL_CHARACTERS = [chr(code) for code in range(32) if chr(code) not in "\t\n\v\f\r"]
_DOS_END_OF_FILE = "\x1a"
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")


class NotTextError(InputError):
    """The file holds binary data."""


def read_text(path: Path, limit: int | None = None) -> str:
    """A file's text, unpacked, with no byte-order mark and with `\\n` line ends."""
    text = _decode(path, _read_bytes(path, limit or MAX_TEXT_BYTES))
    text = text.lstrip("\ufeff").removesuffix(_DOS_END_OF_FILE)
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


def _decode(path: Path, data: bytes) -> str:
    encoding = _evident_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None:
            # Code pages agree on ASCII, so a wrong guess garbles labels but never a number.
            return _STRAY_BYTES.sub(_as_western, data.decode("utf-8", "surrogateescape"))
        raise NotTextError(
            f"{path} starts as {encoding.upper()} text but is cut off or damaged at byte "
            f"{error.start}. Save it again as UTF-8."
        ) from None


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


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
