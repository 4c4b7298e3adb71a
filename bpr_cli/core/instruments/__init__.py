"""The instruments. A new one is a subclass of `Instrument` and a name below."""

from bpr_cli.core.instruments.base import Instrument
from bpr_cli.core.instruments.fpm.instrument import FourierPtychographicMicroscope
from bpr_cli.core.instruments.masks import Masked, Unmasked
from bpr_cli.core.instruments.matrix import ComplexGaussian, Gaussian, MatrixFile
from bpr_cli.core.registry import Registry

INSTRUMENTS: Registry[Instrument] = Registry(
    "sensing model",
    "kind",
    [Gaussian, ComplexGaussian, Masked, Unmasked, FourierPtychographicMicroscope, MatrixFile],
    entry_point_group="bpr_cli.instruments",
    base=Instrument,
)
