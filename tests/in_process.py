"""`bpr_cli.run` without worker processes, whose start takes longer than a small run."""

from concurrent.futures import Future
from contextlib import nullcontext
from unittest.mock import patch

import bpr_cli
from bpr_cli.runs.engine import Engine, run_batch
from bpr_cli.runs.workers import Workers


class InProcess(Engine):
    threads, batch_seconds = 1, 1.0

    def __init__(self, inputs):
        self._inputs = inputs

    def submit(self, batch, alone):
        future = Future()
        future.set_result(run_batch(self._inputs, batch, self.batch_seconds))
        return future


def in_process(workers, count, parts, inputs, *_):
    return nullcontext(InProcess(inputs))


def run(*arguments, **options):
    with patch.object(Workers, "open", in_process):
        return bpr_cli.run(*arguments, **options)
