"""See through gzip, bzip2 and xz, so that no reader need know of them."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from bpr_cli.core.errors import InputError
from bpr_cli.files.access import decoding, open_input, read_head

_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_BLOCK_BYTES = 2**20


def is_compressed(path: Path) -> bool:
    return _opener(path) is not None


@contextmanager
def open_unpacked(path: Path) -> Iterator[IO[bytes]]:
    """The content of a file, compressed or not. Read it under `decoding`."""
    opener = _opener(path)
    with open_input(path) as stream, opener(stream) if opener else stream as content:
        yield content


def unpacked_head(path: Path) -> bytes:
    """The first bytes of a file's content, which tell its format."""
    with decoding(path, "a compressed file"), open_unpacked(path) as stream:
        if head := stream.read(128):
            return head
    raise InputError(f"{path} is empty once unpacked. Save it again.")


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


def _opener(path: Path) -> Callable[[IO[bytes]], Any] | None:
    head = read_head(path)
    return next((opener for magic, opener in _OPENERS.items() if re.match(magic, head)), None)
