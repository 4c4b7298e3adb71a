"""Open an engine on a Dask cluster that someone else runs, or on one made of batch jobs."""

import ipaddress
import re
import socket
from collections.abc import Collection, Iterator
from concurrent.futures import wait
from contextlib import closing, contextmanager, suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path

import dask.config
from distributed import Client, Scheduler, Security, SpecCluster
from distributed.utils import get_ip_interface

from bpr_cli.config.cluster import ClusterSettings
from bpr_cli.core.errors import InputError
from bpr_cli.runs.engine import Inputs
from bpr_cli.runs.pool import allow_open_files
from bpr_cli.runs.progress import say
from bpr_cli.runs.remote import LOOPBACK_HTTP
from bpr_cli.runs.remote.batch_system import BatchSystem
from bpr_cli.runs.remote.engine import DaskEngine
from bpr_cli.runs.remote.jobs import Jobs

# A worker that takes longer than this to answer is checked during the run.
CHECK_SECONDS = 30
# Open files, the spare ones for the pools of connections that Dask's scheduler and client keep.
FILES_PER_WORKER, SPARE_FILES = 10, 2048
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[\w:.%]+\]):(?P<port>\d{1,5})", re.ASCII)


@contextmanager
def on_running_cluster(
    address: str, parts: Collection[str], inputs: Inputs
) -> Iterator[DaskEngine]:
    """Entering checks the workers that the cluster has. Leaving lets it run on."""
    address = address.strip().rstrip("/")
    client = _connect(address)
    with closing(DaskEngine(client, address, parts, inputs)) as engine:
        theirs, ours = client.run_on_scheduler(version, "distributed"), version("distributed")
        if theirs != ours:
            say(
                f"Warning: the scheduler has Dask {theirs}, and the client {ours}. If the run "
                "fails, install the same on both."
            )
        engine.roster.refresh()
        wait(engine.roster.checks.values(), CHECK_SECONDS)
        engine.roster.refresh(require_all=True)
        yield engine


def _connect(address: str) -> Client:
    found = _ADDRESS.fullmatch(address)
    if not found or not 0 < int(found["port"]) < 2**16:
        raise InputError(
            f"--dask: '{address}' is not a scheduler's address. Give tcp://HOST:PORT or "
            "tls://HOST:PORT, as `dask scheduler` prints it."
        )
    # A mistyped address should not take Dask's default of 30 s. A user's own setting still wins.
    timeout = dask.config.get("distributed.comm.timeouts.connect")
    try:
        security = Security()
        tls = security.get_tls_config_for_role("client")
        if not address.startswith("tls:") or (tls["ca_file"] and tls["cert"]):
            timeout = "10s" if timeout == "30s" else timeout
            return Client(address, security=security, timeout=timeout, set_as_default=False)
    except Exception as error:  # whatever else listens there can cause any error
        raise InputError(
            f"--dask: cannot connect to {address} ({str(error) or type(error).__name__}). Check "
            "that the scheduler runs, that this is its port and not the dashboard's, and that "
            "tcp:// or tls:// and the certificates match its own."
        ) from None
    raise InputError(
        f"--dask: {address} needs certificates. Set distributed.comm.tls.ca-file, .client.cert "
        "and .client.key in Dask's configuration."
    )


@contextmanager
def on_job_cluster(
    settings: ClusterSettings, logs: Path, parts: Collection[str], inputs: Inputs
) -> Iterator[DaskEngine]:
    """A scheduler in this process, which only holders of this run's key can talk to.

    dask-jobqueue's own clusters listen on every interface, without TLS unless they are asked.
    No job is submitted, and `logs` is not made, before the engine's first review.
    """
    from bpr_cli.runs.remote.script import job_script, kept_keys  # --dask needs no dask-jobqueue

    batch, security = BatchSystem(settings, logs), Security.temporary()
    allow_open_files(SPARE_FILES + FILES_PER_WORKER * settings.jobs * settings.cores)
    host, tls = _own_address(settings), security.get_tls_config_for_role("worker")
    with (
        kept_keys(tls, Path(settings.shared_temp_directory)) as keys,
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
def _scheduler(host: str, security: Security) -> Iterator[str]:
    options = {"protocol": "tls", "host": host, "port": 0, "security": security}
    options |= {"dashboard": False, "dashboard_address": LOOPBACK_HTTP}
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
