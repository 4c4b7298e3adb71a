"""The laws by which an intensity becomes a reading. A new one is a file here and a name below."""

from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.detectors.comparator import Comparator
from bpr_cli.core.detectors.linear import Linear
from bpr_cli.core.detectors.photon import Photon
from bpr_cli.core.detectors.quantiser import Quantiser
from bpr_cli.core.registry import Registry

DETECTORS: Registry[Detector] = Registry(
    "detector",
    "kind",
    [Comparator, Quantiser, Photon, Linear],
    entry_point_group="bpr_cli.detectors",
    base=Detector,
)
