from .config.instrument import load_instrument as load_instrument
from .core.detectors.base import Detector as Detector
from .core.detectors.comparator import Comparator as Comparator
from .core.detectors.linear import Linear as Linear
from .core.detectors.photon import Photon as Photon
from .core.detectors.quantiser import Quantiser as Quantiser
from .core.errors import InputError as InputError
from .core.inference.solver import Iterate as Iterate
from .core.inference.solver import Solver as Solver
from .core.instruments.base import Instrument as Instrument
from .core.operators.base import Operator as Operator
from .core.problem import Problem as Problem
from .core.recovery.adaptive import AdaptiveThresholds as AdaptiveThresholds
from .core.recovery.result import Result as Result
from .core.recovery.solve import solve as solve
from .notebook import run as run

__version__: str
