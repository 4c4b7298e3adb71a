"""Write a file so that readers see all of it or none of it."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

TEMP_PREFIX = ".bpr-tmp-"


def write_atomic(path: Path, data: bytes | str) -> None:
    """Replace `path` by `data` (text as UTF-8). Of several writers at once, the last one wins."""
    with replacing(path) as stream:
        stream.write(data.encode("utf-8", "replace") if isinstance(data, str) else data)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """The same, for content that is too large to be held twice."""
    # A random name is unique across hosts, which a process id is not. `tempfile` would make
    # the file private to its owner, whatever the umask.
    temporary = path.with_name(TEMP_PREFIX + uuid.uuid4().hex)
    try:
        with temporary.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(temporary, path)
    except BaseException as error:
        with suppress(OSError):
            temporary.unlink()
        if isinstance(error, OSError):
            error.filename = str(path)
        raise
