"""--cluster: a scheduler in this process, which only holders of this run's key can talk to.

dask-jobqueue's own clusters listen on every interface, without TLS unless they are asked.
"""

import ipaddress
import os
import socket
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path

import dask.config
from distributed import Client, Scheduler, Security, SpecCluster
from distributed.utils import get_ip_interface

from bpr_cli.config.cluster import ClusterSettings
from bpr_cli.core.errors import InputError
from bpr_cli.runs.engine import Inputs
from bpr_cli.runs.pool import allow_open_files
from bpr_cli.runs.progress import say
from bpr_cli.runs.remote.batch_system import BatchSystem
from bpr_cli.runs.remote.engine import DaskEngine
from bpr_cli.runs.remote.jobs import Jobs
from bpr_cli.runs.remote.script import CERTIFICATE, KEY, LOOPBACK_HTTP, job_script

# For the pools of connections that Dask's scheduler and client each keep.
SPARE_FILES = 2048
FILES_PER_WORKER = 10


@contextmanager
def on_job_cluster(
    settings: ClusterSettings, logs: Path, parts: Collection[str], inputs: Inputs
) -> Iterator[DaskEngine]:
    """No job is submitted, and `logs` is not made, before the engine's first review."""
    batch, security = BatchSystem(settings, logs), Security.temporary()
    allow_open_files(SPARE_FILES + FILES_PER_WORKER * settings.jobs * settings.cores)
    host, tls = _own_address(settings), security.get_tls_config_for_role("worker")
    with (
        _keys(tls, Path(settings.shared_temp_directory)) as keys,
        _scheduler(host, security) as address,
    ):
        client = Client(address, security=security, set_as_default=False)
        script = partial(job_script, settings, address, keys)
        with (
            closing(DaskEngine(client, address, parts, inputs)) as engine,
            closing(Jobs(settings, batch, script)) as jobs,
        ):
            engine.on_review = lambda unfinished: jobs.update(
                unfinished, (facts["name"] for facts in engine.roster.workers.values())
            )
            yield engine


def _own_address(settings: ClusterSettings) -> str:
    """One address to listen on, where Dask's default is all of them."""
    if settings.interface:
        try:
            return get_ip_interface(settings.interface)
        except ValueError as error:
            raise InputError(f"--cluster: interface: {error}. Correct the cluster file.") from None
    host = settings.host or socket.gethostname()
    try:
        found = socket.gethostbyname(host)
        with socket.socket() as probe:
            probe.bind((found, 0))
        if ipaddress.ip_address(found).is_unspecified:
            raise OSError("it stands for every interface")
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"--cluster: host: cannot listen on '{host}' ({error}). In the cluster file, set "
            "'host' or 'interface' to one of this machine's that the jobs can reach."
        ) from None
    if not settings.host and ipaddress.ip_address(found).is_loopback:
        say(
            f"Warning: '{host}' is {found} here, which jobs on other machines cannot reach. Set "
            "'host' or 'interface' in the cluster file."
        )
    return found


@contextmanager
def _keys(tls: dict[str, str], parent: Path) -> Iterator[Path]:
    """The workers' key and certificate, in a hidden folder that only the user can open."""
    with ExitStack() as stack:
        try:
            temporary = tempfile.TemporaryDirectory("", ".bpr-keys-", parent, True)
            folder = Path(stack.enter_context(temporary))
            if folder.stat().st_mode & 0o077:
                raise OSError(0, "its file system lets others read them")
            for name, text in ((CERTIFICATE, tls["cert"]), (KEY, tls["key"])):
                with open(folder / name, "x", opener=partial(os.open, mode=0o600)) as file:
                    file.write(text)
        except OSError as error:
            raise InputError(
                f"--cluster: the TLS keys cannot be kept in {parent}: {error.strerror}. In the "
                "cluster file, set shared_temp_directory to a folder that the jobs can read."
            ) from None
        yield folder


@contextmanager
def _scheduler(host: str, security: Security) -> Iterator[str]:
    options = {
        "protocol": "tls",
        "host": host,
        "port": 0,
        "security": security,
        "dashboard": False,
        "dashboard_address": LOOPBACK_HTTP,
    }
    # The HTTP port cannot be shut, and a login node has other users, so it serves nothing.
    # A wait in the queue must not count as idleness.
    own: dict[str, object] = {"http.routes": [], "idle-timeout": None, "no-workers-timeout": None}
    # A task that waits behind another on a worker shares its blame, and is not always stolen.
    own["worker-saturation"] = 1.0
    with dask.config.set({f"distributed.scheduler.{key}": value for key, value in own.items()}):
        cluster = SpecCluster(scheduler={"cls": Scheduler, "options": options}, security=security)
    try:
        yield cluster.scheduler_address
    finally:
        with suppress(Exception):
            cluster.close(timeout=5)
