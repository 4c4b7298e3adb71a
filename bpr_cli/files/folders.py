"""Output folders, and the JSON files that say what they hold."""

import json
import os
from pathlib import Path
from typing import Any

from bpr_cli.core.errors import InputError
from bpr_cli.files.atomic import TEMP_PREFIX, write_atomic

# What file managers and NFS leave in a folder that its owner thinks empty.
_LITTER = (TEMP_PREFIX, ".nfs", ".DS_Store", "Thumbs.db", "desktop.ini", ".gitkeep")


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


def read_json(path: Path) -> dict[str, Any]:
    """The object in a JSON file; empty if there is none."""
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return data if isinstance(data, dict) else {}


def write_json(path: Path, data: dict[str, Any]) -> None:
    write_atomic(path, json.dumps(data, indent=1, allow_nan=False) + "\n")
