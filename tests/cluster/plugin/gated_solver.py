"""A plugin that lets a test act while a task is running, without a race."""

import os
import time
import uuid
from pathlib import Path

from threadpoolctl import threadpool_info

from bpr_cli import Iterate, Solver


class Gated(Solver):
    """Leaves a mark with its process id in the folder `gate`, and waits for a file `open` there."""

    name = "gated"

    gate: str

    def iterate(self, problem, rng):
        Path(self.gate, f"{os.getpid()}.{uuid.uuid4().hex}.mark").touch()
        while not Path(self.gate, "open").exists():
            time.sleep(0.02)
        if any(library["num_threads"] != 1 for library in threadpool_info()):
            raise RuntimeError("BLAS has several threads")
        yield Iterate(rng.standard_normal(problem.operator.shape[1]), converged=True)
