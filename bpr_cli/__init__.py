"""Phase retrieval from one bit per measurement.

The names in `__all__` are the public Python interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.2.0"
__all__ = [
    "AdaptiveThresholds",
    "Comparator",
    "Detector",
    "InputError",
    "Instrument",
    "Iterate",
    "Linear",
    "Operator",
    "Photon",
    "Problem",
    "Quantiser",
    "Result",
    "Solver",
    "load_instrument",
    "run",
    "solve",
]

if TYPE_CHECKING:
    from bpr_cli.config.instrument import load_instrument
    from bpr_cli.core.detectors.base import Detector
    from bpr_cli.core.detectors.comparator import Comparator
    from bpr_cli.core.detectors.linear import Linear
    from bpr_cli.core.detectors.photon import Photon
    from bpr_cli.core.detectors.quantiser import Quantiser
    from bpr_cli.core.errors import InputError
    from bpr_cli.core.inference.solver import Iterate, Solver
    from bpr_cli.core.instruments.base import Instrument
    from bpr_cli.core.operators.base import Operator
    from bpr_cli.core.problem import Problem
    from bpr_cli.core.recovery.adaptive import AdaptiveThresholds
    from bpr_cli.core.recovery.result import Result
    from bpr_cli.core.recovery.solve import solve
    from bpr_cli.notebook import run

# Imported on first use, so that `bpr --help` does not wait for SciPy.
_HOMES = {
    "AdaptiveThresholds": "core.recovery.adaptive",
    "Comparator": "core.detectors.comparator",
    "Detector": "core.detectors.base",
    "InputError": "core.errors",
    "Instrument": "core.instruments.base",
    "Iterate": "core.inference.solver",
    "Linear": "core.detectors.linear",
    "Operator": "core.operators.base",
    "Photon": "core.detectors.photon",
    "Problem": "core.problem",
    "Quantiser": "core.detectors.quantiser",
    "Result": "core.recovery.result",
    "Solver": "core.inference.solver",
    "load_instrument": "config.instrument",
    "run": "notebook",
    "solve": "core.recovery.solve",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bpr_cli' has no attribute '{name}'")
    return getattr(import_module(f"bpr_cli.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
