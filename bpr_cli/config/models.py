"""The config's own options. Those of signals, sensing, thresholds and solvers are in `core`."""

import re
from math import inf, isinf
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from bpr_cli.core.errors import OptionError
from bpr_cli.core.options import Count, Options
from bpr_cli.core.registry import Registry

Metric = Literal[
    "srer_db",
    "srer_scaled_db",
    "consistency",
    "predicted_srer_db",
    "psnr_db",
    "ssim",
    "detail_db",
    "seconds",
]


class General(Options):
    """The top-level options."""

    name = "the config"

    seed: Annotated[int, Field(ge=0, lt=2**128)] = 0
    """Seeds every random draw."""
    trials: Count = 20
    """Each trial has a fresh signal and sensing matrix."""
    trace: bool = False
    """Record SRER, consistency and cost at every iteration."""


class Noise(Options):
    """Gaussian noise on the intensities, before the comparator."""

    name = "noise"

    snr_db: float = inf
    """The input SNR, Σ|aᵢᵀx|⁴/(mσ²), in decibels; inf for no noise."""
    repeats: Count = 1
    """Noise draws per trial."""

    def validate_together(self) -> None:
        if not (abs(self.snr_db) <= 300 or (isinf(self.snr_db) and self.snr_db > 0)):
            reason = f"{self.snr_db:g} is out of range. Give -300 to 300, or inf for no noise."
            raise OptionError("snr_db", reason)


class Figure(Options):
    axis_keys: ClassVar[tuple[str, ...]] = ()
    """The options that name a swept key."""

    file: str = ""
    """The name of the PNG and PDF files; by default the kind."""

    def validate_together(self) -> None:
        if not re.fullmatch(r"(\w[\w-]{0,59})?", self.file, re.ASCII):
            reason = f"'{self.file}' is not a plain name. Use up to 60 letters, digits, - and _."
            raise OptionError("file", reason)


class LineFigure(Figure):
    axis_keys = ("x", "lines")

    lines: str = ""
    """The swept key whose values share a panel; by default the sweep decides."""


class SweepFigure(LineFigure):
    """Final values against a swept key, with their spread over the trials."""

    name = "sweep"

    x: str = ""
    """A swept key, or solver; by default the longest numeric axis."""
    y: Metric = "srer_db"
    """A list gives a panel for each."""
    theory: bool = True
    """Draw the SRER that state evolution predicts, where it applies."""
    bound: bool = True
    """Draw the Cramér-Rao bound, where a panel's lines share one."""
    peak: bool = False
    """Mark the x at which each panel's highest mean lies."""


class MapFigure(Figure):
    """A colour for each pair of values of two swept keys, with a panel for each solver."""

    name = "map"
    axis_keys = ("x", "y")

    x: str = ""
    """A swept key; by default the longest numeric axis."""
    y: str = ""
    """Another swept key; by default the next longest."""
    metric: Metric = "srer_db"
    """What the colour shows."""
    above: Annotated[float, Field(gt=-1e300, lt=1e300)] | Literal["none"] = "none"
    """Show the share of the trials in which the metric is above this. none shows its mean."""
    theory: bool = True
    """Draw the contours of the SRER that state evolution predicts, where it applies."""

    def validate_together(self) -> None:
        super().validate_together()
        if self.x and self.x == self.y:
            raise OptionError("y", f"'{self.y}' is the x axis already. Name another swept key.")


class TraceFigure(LineFigure):
    """Values against iterations. Needs trace: true."""

    name = "trace"

    y: Literal["srer_db", "consistency", "cost"] = "srer_db"
    """A list gives a panel for each."""


class SignalFigure(Figure):
    """The first trial's estimate over the truth; for an image, beside it with the difference."""

    name = "reconstruction"


class TimingFigure(Figure):
    """Time per iteration, with the line search's share."""

    name = "timing"


FIGURES: Registry[Figure] = Registry(
    "figure", "kind", [SweepFigure, MapFigure, TraceFigure, SignalFigure, TimingFigure]
)
