"""What produced a result: the command, the software, and a hash of the numerical code."""

import hashlib
import platform
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from bpr_cli import __version__
from bpr_cli.core.detectors import DETECTORS
from bpr_cli.core.instruments import INSTRUMENTS
from bpr_cli.core.registry import Registry
from bpr_cli.core.solvers import SOLVERS

FORMAT_VERSION = 1
_PACKAGE = Path(__file__).parents[1]
_TASKS = "task.py", "steps.py"
NUMERICAL_LIBRARIES = ("numpy", "scipy", "scikit-image")
_LIBRARIES = (*NUMERICAL_LIBRARIES, "numba", "pandas", "matplotlib")
_BLAS_FACTS = ("internal_api", "version", "architecture")


def digest(text: str, length: int) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:length]


def folder_suffix(unnamed: object) -> str:
    """For a folder's name, so that results which differ in what it does not show get one each."""
    return f"-{digest(ascii(unnamed), 8)}" if unnamed else ""


@cache
def _package_fingerprint() -> str:
    sources = [*(_PACKAGE / "core").rglob("*.py"), *(_PACKAGE / "runs" / name for name in _TASKS)]
    return digest(_read(sources, _PACKAGE) + " ".join(map(version, NUMERICAL_LIBRARIES)), 8)


@cache
def fingerprint(parts: str) -> str:
    """Covers `core`, the task function, the numerical libraries' versions and plugins' source.

    `parts` names a solver, and may go on to name an instrument and a detector.
    """
    registries: tuple[Registry[Any], ...] = SOLVERS, INSTRUMENTS, DETECTORS
    pairs = zip(registries, parts.split(), strict=False)
    plugins = [kind for known, name in pairs if (kind := known.find(name)) not in known.built_in]
    if not plugins:
        return _package_fingerprint()
    return digest(_package_fingerprint() + "".join(map(_source_of, plugins)), 8)


def _source_of(plugin: type) -> str:
    # A namespace package has no file, so the search goes down to the first level that has one.
    parts = plugin.__module__.split(".")
    modules = (sys.modules[".".join(parts[: i + 1])] for i in range(len(parts)))
    home = next(Path(file) for module in modules if (file := getattr(module, "__file__", None)))
    return _read(home.parent.rglob("*.py") if home.stem == "__init__" else [home], home.parent)


def _read(sources: Iterable[Path], root: Path) -> str:
    """Names and contents, the same in any place and with any line ends."""
    named = sorted((path.relative_to(root).as_posix(), path) for path in sources if path.is_file())
    return "\0".join(f"{name}\0{path.read_text('utf-8', 'replace')}" for name, path in named)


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
    root = _PACKAGE.parent

    def git(*arguments: str) -> bytes:
        command = ["git", "--no-optional-locks", "-C", str(root), *arguments]
        return subprocess.check_output(command, stderr=subprocess.DEVNULL, timeout=20).strip()

    with suppress(OSError, subprocess.SubprocessError):
        if (root / ".git").exists():
            commit, changes = git("rev-parse", "HEAD"), git("status", "--porcelain")
            return {"commit": commit.decode(), "dirty": bool(changes)}
    return {"commit": None, "dirty": None}
