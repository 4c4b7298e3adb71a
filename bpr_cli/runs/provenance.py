"""What produced a result: the command, the software and the time."""

import platform
import subprocess
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from bpr_cli import __version__
from bpr_cli.runs.fingerprint import NUMERICAL_LIBRARIES
from bpr_cli.runs.records import FORMAT_VERSION

_LIBRARIES = (*NUMERICAL_LIBRARIES, "numba", "pandas", "matplotlib")
_BLAS_FACTS = ("internal_api", "version", "architecture")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def provenance(command: str, input_hashes: dict[str, str]) -> dict[str, Any]:
    blas = ThreadpoolController().select(user_api="blas").info()
    return {
        "format_version": FORMAT_VERSION,
        "command": command,
        "working_directory": str(Path.cwd()),
        "versions": {
            "bpr-cli": __version__,
            "python": platform.python_version(),
            **{library: version(library) for library in _LIBRARIES},
        },
        "blas": [{key: found.get(key) for key in _BLAS_FACTS} for found in blas],
        "git": _git_state(),
        "inputs": input_hashes,
    }


def _git_state() -> dict[str, Any]:
    """Of the checkout that the package runs from; nulls if it was installed from elsewhere."""
    root = Path(__file__).parents[2]

    def git(*arguments: str) -> bytes:
        command = ["git", "--no-optional-locks", "-C", str(root), *arguments]
        return subprocess.check_output(command, stderr=subprocess.DEVNULL, timeout=20).strip()

    with suppress(OSError, subprocess.SubprocessError):
        if (root / ".git").exists():
            commit, changes = git("rev-parse", "HEAD"), git("status", "--porcelain")
            return {"commit": commit.decode(), "dirty": bool(changes)}
    return {"commit": None, "dirty": None}
