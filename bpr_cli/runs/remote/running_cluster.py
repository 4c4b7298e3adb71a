"""--dask: a cluster that someone else runs."""

import re
from collections.abc import Collection, Iterator
from concurrent.futures import wait
from contextlib import closing, contextmanager
from importlib.metadata import version

import dask.config
from distributed import Client, Security

from bpr_cli.core.errors import InputError
from bpr_cli.runs.engine import Inputs
from bpr_cli.runs.progress import say
from bpr_cli.runs.remote.engine import DaskEngine

# A worker that takes longer than this to answer is checked during the run.
CHECK_SECONDS = 30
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
