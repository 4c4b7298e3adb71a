"""Runs on Dask. It is an optional extra, so only `require_extra` may be the first to import it."""

import logging
import signal
import warnings
from importlib import import_module

from bpr_cli.core.errors import InputError

LOOPBACK_HTTP = "127.0.0.1:0"


def require_extra(flag: str) -> None:
    for_jobs = ["dask_jobqueue", "cryptography"] if flag == "--cluster" else []
    handler = signal.getsignal(signal.SIGINT)
    try:
        for module in ("distributed", *for_jobs):
            import_module(module)
    except ImportError as error:
        raise InputError(
            f"{flag} needs the 'cluster' extra ({error}). In a checkout of bpr, run: "
            "pip install '.[cluster]'. Or, with the URL of its repository: "
            "pip install 'bpr-cli[cluster] @ git+URL'."
        ) from None
    except SystemExit:
        raise KeyboardInterrupt from None
    finally:
        # Importing dask-jobqueue makes Ctrl-C exit with status 0.
        if signal.getsignal(signal.SIGINT) is not handler:
            signal.signal(signal.SIGINT, handler)


def silence_dask() -> None:
    """For good, since Dask also logs while Python exits. What matters is said in our own words."""
    roots = ("distributed", "dask", "dask_jobqueue", "tornado", "asyncio", "bokeh")
    for name in (*roots, *logging.root.manager.loggerDict):
        if (root := name.split(".")[0]) in roots:
            logger = logging.getLogger(name)
            logger.handlers = [logging.NullHandler()]
            logger.propagate = name != root
    warnings.filterwarnings("ignore", module=r"(distributed|dask|dask_jobqueue|tornado)\b")
