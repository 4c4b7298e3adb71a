"""Executors on Dask. Dask is an optional extra, so it is imported only once one is asked for."""

import signal
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from importlib import import_module
from pathlib import Path

from bpr_cli.config.cluster import ClusterSettings
from bpr_cli.core.errors import InputError
from bpr_cli.runs.task import Executor, Task

Say = Callable[[str], None]


def require_extra(flag: str) -> None:
    for_jobs = ["dask_jobqueue", "cryptography"] if flag == "--cluster" else []
    try:
        for module in ("distributed", *for_jobs):
            _import(module)
    except ImportError as error:
        raise InputError(
            f"{flag} needs the 'cluster' extra ({error}). In a checkout of bpr, run: "
            "pip install '.[cluster]'. Or, with the URL of its repository: "
            "pip install 'bpr-cli[cluster] @ git+URL'."
        ) from None


def _import(module: str) -> None:
    """Importing dask-jobqueue makes Ctrl-C exit with status 0, so our own handler is put back."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        import_module(module)
    except SystemExit:
        raise KeyboardInterrupt from None
    finally:
        if signal.getsignal(signal.SIGINT) not in (handler, signal.SIG_IGN):
            signal.signal(signal.SIGINT, handler)


def connect(address: str, tasks: Sequence[Task], say: Say) -> AbstractContextManager[Executor]:
    """A running cluster. Entering checks the workers that it has; leaving lets it run on."""
    from bpr_cli.runs.remote.existing import on_existing_cluster

    return on_existing_cluster(address, tasks, say)


def start_jobs(
    settings: ClusterSettings, tasks: Sequence[Task], logs: Path, say: Say
) -> AbstractContextManager[Executor]:
    """A cluster of batch jobs. None is submitted, and `logs` is not made, before the call."""
    _import("dask_jobqueue")
    from bpr_cli.runs.remote.private import on_private_cluster

    return on_private_cluster(settings, tasks, logs, say)
