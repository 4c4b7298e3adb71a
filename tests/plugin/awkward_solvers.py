"""Solvers that misbehave on demand. With this folder on the path they are installed plugins."""

import os
import signal
import time
from pathlib import Path
from typing import Literal

import numpy as np

from bpr_cli import Iterate, Solver


class Awkward(Solver):
    """Answers at random, after a pause, unless told to fail."""

    name = "awkward"

    pause: float = 0.0
    fault: Literal["none", "raise", "die", "nan"] = "none"
    unless: str = ""
    """A file whose existence cures the fault."""
    until: str = "."
    """A file to wait for."""

    def iterate(self, problem, rng):
        time.sleep(self.pause)
        while not Path(self.until).exists():
            time.sleep(0.02)
        x = rng.standard_normal(problem.operator.shape[1])
        fault = "none" if self.unless and Path(self.unless).exists() else self.fault
        if fault == "raise":
            raise RuntimeError("<b>asked to fail</b>")
        if fault == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        yield Iterate(x, converged=fault != "nan")
        yield Iterate(np.full_like(x, np.nan))
