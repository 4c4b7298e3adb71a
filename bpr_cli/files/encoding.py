"""The one place where users' bytes become text."""

import codecs
import os
import re
from pathlib import Path

from bpr_cli.core.errors import InputError
from bpr_cli.files.access import decoding, is_compressed, open_input, open_unpacked, unpacked_size

MAX_TEXT_BYTES = 2**30

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Which of every four bytes are zero when the text is mostly ASCII, as numbers and YAML are.
_ZERO_PATTERNS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_CONTROL_CHARACTERS = [chr(code) for code in range(32) if chr(code) not in "\t\n\v\f\r"]
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_DOS_END_OF_FILE = "\x1a"


class NotTextError(InputError):
    """The file holds binary data."""


def read_text(path: Path, limit: int) -> str:
    """The text of a file of at most `limit` bytes, with no byte-order mark and `\\n` line ends."""
    return _as_text(path, _read_bytes(path, limit))


def read_unpacked_text(path: Path) -> str:
    """As `read_text`, for a file of data, which may be compressed."""
    if not (path.is_file() and is_compressed(path)):
        return read_text(path, MAX_TEXT_BYTES)
    size = unpacked_size(path, MAX_TEXT_BYTES)
    with decoding(path, "a compressed file"), open_unpacked(path) as stream:
        return _as_text(path, stream.read(size))


def _as_text(path: Path, data: bytes) -> str:
    text = _decode(path, data)
    text = text.lstrip("\ufeff").removesuffix(_DOS_END_OF_FILE)
    if any(character in text for character in _CONTROL_CHARACTERS):
        raise NotTextError(f"{path} holds binary data, not text. Save it as plain UTF-8 text.")
    # Python's csv module on Windows ends lines with CR CR LF unless told otherwise.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: Path, limit: int) -> bytes:
    with open_input(path) as stream:
        size = os.fstat(stream.fileno()).st_size
        if size <= limit:
            data = stream.read(size or limit + 1)  # a pipe reports no size
            if len(data) <= limit:
                return data
    raise InputError(
        f"{path} is larger than the limit of {limit:,} bytes for this kind of text file. "
        "Check that it is the file you meant."
    )


def _decode(path: Path, data: bytes) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or _wide_encoding(data[:4096])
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
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in data
    return not is_wide and bool(_STRAY_BYTES.search(data.decode("utf-8", "surrogateescape")))


def _wide_encoding(sample: bytes) -> str | None:
    lanes = [sample[offset::4] for offset in range(4)]
    first, second, third, fourth = (2 * lane.count(0) > len(lane) for lane in lanes)
    return _ZERO_PATTERNS.get((first, second, third, fourth))
