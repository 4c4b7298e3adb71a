"""Starts Python modules as forks of a process that has imported Dask and bpr already.

Those imports take most of the time of a small scheduler, worker or run.
"""

import atexit
import multiprocessing
import os
import runpy
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        *("distributed.cli.utils", "pytest", "bpr_cli.cli", "bpr_cli.sweep"),
        *("bpr_cli.report.run_report", "bpr_cli.runs.remote.connecting"),
    ]
)
_HURRY = {
    "engine.REVIEW_SECONDS": 0.05,
    "remote.engine.REVIEW_SECONDS": 0.05,
    "remote.engine.QUIET_SECONDS": 0.1,
    "remote.jobs.FIRST_POLL_SECONDS": 0.05,
}


def launch(words, folder, env, log, fresh=False):
    """`python -m WORDS`, in a process group of its own. A `fresh` one is a new interpreter."""
    Path(log).write_text("")
    process = _CONTEXT.Process(target=_run, args=(list(map(str, words)), folder, env, log, fresh))
    process.start()
    return process


def end(process):
    if process.is_alive():
        with suppress(ProcessLookupError):  # it has not made its group yet
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()
    process.join()


def _run(words, folder, env, log, fresh):
    os.setsid()
    os.chdir(folder)
    for number in (1, 2):
        os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), number)
    if fresh:
        os.execve(sys.executable, [sys.executable, "-m", *words], env)

    import dask.config
    from threadpoolctl import threadpool_limits

    os.environ.clear()
    os.environ.update(env)
    dask.config.refresh()
    # A worker must lower it itself, which it could not if a living thread had set it.
    with ThreadPoolExecutor(1) as passing:
        passing.submit(threadpool_limits, 2)
    for constant, seconds in _HURRY.items():
        pytest.MonkeyPatch().setattr(f"bpr_cli.runs.{constant}", seconds)
    path = env["PYTHONPATH"].split(os.pathsep)
    sys.path[:] = path + [entry for entry in sys.path if "/tests" not in entry]
    if any(any(Path(entry).glob("bpr_cli*")) for entry in path[:-1]):  # another copy comes first
        for name in [name for name in sys.modules if name.startswith("bpr_cli")]:
            del sys.modules[name]
    sys.argv[:] = words
    try:
        runpy.run_module(words[0], run_name="__main__", alter_sys=True)
    finally:
        atexit._run_exitfuncs()
