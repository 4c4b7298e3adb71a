"""Output folders and their files, each written so that readers see all of it or none of it."""

import io
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bpr_cli.core.errors import InputError

TEMP_PREFIX = ".bpr-tmp-"
# What file managers and NFS leave in a folder that its owner thinks empty.
_LITTER = (TEMP_PREFIX, ".nfs", ".DS_Store", "Thumbs.db", "desktop.ini", ".gitkeep")
_WRITABLE = (".npz", ".mat", ".h5", ".hdf5")


def list_output_folder(path: Path, flag: str = "--out") -> list[str]:
    """The names in a folder that is to be written, once it is known that it can be."""
    try:
        nearest = next(p for p in (path, *path.absolute().parents) if os.path.lexists(p))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder, so nothing can go in it. Change {flag}.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{nearest} cannot be written to. Change {flag}.")
        names = os.listdir(path) if nearest == path or path.exists() else []
    except OSError as error:
        raise InputError(f"{path} cannot be used: {error.strerror}. Change {flag}.") from None
    return sorted(name for name in names if not name.startswith(_LITTER))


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


def read_json(path: Path) -> dict[str, Any]:
    """The object in a JSON file; empty if there is none."""
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return data if isinstance(data, dict) else {}


def write_json(path: Path, data: dict[str, Any]) -> None:
    write_atomic(path, json.dumps(data, indent=1, allow_nan=False) + "\n")


def check_writable_format(path: Path) -> None:
    """Refuse a suffix that `write_arrays` does not write."""
    if path.suffix.lower() not in _WRITABLE:
        raise InputError(
            f"{path} cannot hold several named arrays. End the name with one of: "
            f"{', '.join(_WRITABLE)}."
        )


def write_arrays(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    """Write named arrays atomically, in the format that the suffix names."""
    check_writable_format(path)
    buffer = io.BytesIO()
    named: dict[str, Any] = dict(arrays)
    if path.suffix.lower() == ".npz":
        np.savez(buffer, **named)
    elif path.suffix.lower() == ".mat":
        from scipy.io import savemat

        savemat(buffer, named, oned_as="column")
    else:
        import h5py

        with h5py.File(buffer, "w") as file:
            file.update(named)
    write_atomic(path, buffer.getvalue())


def write_float_tiff(path: Path, image: np.ndarray, pixel: float | None = None) -> None:
    """A real image as float32, which ImageJ opens at the scale of `pixel`, in metres."""
    import tifffile

    with replacing(path) as stream:
        tifffile.imwrite(
            stream,
            image.astype(np.float32, casting="same_kind", copy=False),
            imagej=True,
            # ImageJ takes the resolution as pixels per unit, and the unit from its own metadata.
            resolution=None if pixel is None else (1e-6 / pixel, 1e-6 / pixel),
            metadata={} if pixel is None else {"unit": "micron"},
        )
