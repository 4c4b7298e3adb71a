"""A short hash of the code that decides the numbers."""

import hashlib
import sys
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path

from bpr_cli.core.solvers import SOLVERS

_PACKAGE = Path(__file__).parents[1]
NUMERICAL_LIBRARIES = ("numpy", "scipy", "scikit-image")


def digest(text: str, length: int) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:length]


def folder_suffix(unnamed: object) -> str:
    """For a folder's name, so that results which differ in what it does not show get one each."""
    return f"-{digest(ascii(unnamed), 8)}" if unnamed else ""


@cache
def _package_fingerprint() -> str:
    sources = [*(_PACKAGE / "core").rglob("*.py"), _PACKAGE / "runs" / "task.py"]
    return digest(_read(sources, _PACKAGE) + " ".join(map(version, NUMERICAL_LIBRARIES)), 8)


@cache
def fingerprint(solver_name: str) -> str:
    """Covers `core`, the task function, the numerical libraries' versions and a plugin's source."""
    kind = SOLVERS.find(solver_name)
    if kind in SOLVERS.built_in:
        return _package_fingerprint()
    # A namespace package has no file, so the search goes down to the first level that has one.
    parts = kind.__module__.split(".")
    modules = (sys.modules[".".join(parts[: i + 1])] for i in range(len(parts)))
    home = next(Path(file) for module in modules if (file := getattr(module, "__file__", None)))
    sources = home.parent.rglob("*.py") if home.stem == "__init__" else [home]
    return digest(_package_fingerprint() + _read(sources, home.parent), 8)


def _read(sources: Iterable[Path], root: Path) -> str:
    """Names and contents, the same in any place and with any line ends."""
    named = sorted((path.relative_to(root).as_posix(), path) for path in sources if path.is_file())
    return "\0".join(f"{name}\0{path.read_text('utf-8', 'replace')}" for name, path in named)
