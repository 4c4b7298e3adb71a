"""--dask: a cluster that someone else runs."""

import re
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial

import dask.config
import distributed
from distributed import Client, Security

from bpr_cli.core.errors import InputError
from bpr_cli.runs.remote import Say
from bpr_cli.runs.remote.crew import Crew
from bpr_cli.runs.remote.dispatch import dispatch
from bpr_cli.runs.remote.link import Link, silence_dask
from bpr_cli.runs.task import Executor, Task

# A worker that is busy with others' work for longer than this is checked during the run.
CHECK_SECONDS = 20
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[\w:.%]+\]):(?P<port>\d{1,5})", re.ASCII)


@contextmanager
def on_existing_cluster(address: str, tasks: Sequence[Task], say: Say) -> Iterator[Executor]:
    silence_dask()
    with closing(_open(address.strip().rstrip("/"))) as link:
        if link.dask_version != distributed.__version__:
            say(
                f"Warning: the scheduler has Dask {link.dask_version}, and the client "
                f"{distributed.__version__}. If the run fails, install the same on both."
            )
        waiting = f"Waiting for workers: the scheduler {link.address} has none."
        crew = Crew(link, tasks, say, lambda: waiting)
        _check_present_workers(crew)
        yield partial(dispatch, crew, say)


def _open(address: str) -> Link:
    found = _ADDRESS.fullmatch(address)
    if not found or not 0 < int(found["port"]) < 2**16:
        raise InputError(
            f"--dask: '{address}' is not a scheduler's address. Give tcp://HOST:PORT or "
            "tls://HOST:PORT, as `dask scheduler` prints it."
        )
    # A mistyped address should not take Dask's 30 s. The user's own setting still wins.
    dask.config.update_defaults({"distributed": {"comm": {"timeouts": {"connect": "10s"}}}})
    try:
        security = Security()
        tls = security.get_tls_config_for_role("client")
        if address.startswith("tls:") and not (tls["ca_file"] and tls["cert"]):
            raise InputError(
                f"--dask: {address} needs certificates. Set distributed.comm.tls.ca-file, "
                ".client.cert and .client.key in Dask's configuration."
            )
        return Link(Client(address, security=security, set_as_default=False), address)
    except InputError:
        raise
    except Exception as error:  # whatever else listens there can cause any error
        raise InputError(
            f"--dask: cannot connect to {address} ({str(error) or type(error).__name__}). Check "
            "that the scheduler runs, that this is its port and not the dashboard's, and that "
            "tcp:// or tls:// and the certificates match its own."
        ) from None


def _check_present_workers(crew: Crew) -> None:
    deadline = time.monotonic() + CHECK_SECONDS
    crew.refresh()
    while crew.is_checking() and not (crew.usable() and time.monotonic() > deadline):
        crew.review()
        for call in crew.link.wait():
            crew.judge(call)
        crew.require_all()
        crew.refresh()
