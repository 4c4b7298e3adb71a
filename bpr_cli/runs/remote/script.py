"""A worker job's script and keys. dask-jobqueue quotes nothing, and converts no walltime."""

import os
import shlex
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import dask.config
from dask_jobqueue.lsf import LSFJob, lsf_detect_units
from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.sge import SGEJob
from dask_jobqueue.slurm import SLURMJob

from bpr_cli.config.cluster import ClusterSettings
from bpr_cli.core.errors import InputError
from bpr_cli.runs.remote import LOOPBACK_HTTP
from bpr_cli.runs.remote.batch_system import LAST_LINE

CERTIFICATE, KEY = "certificate.pem", "key.pem"
# Connecting a datagram socket chooses the route, and sends nothing.
_ADDRESS_TOWARDS = (
    "import socket, sys; s = socket.socket(type=socket.SOCK_DGRAM); "
    "s.connect((sys.argv[1], 1)); print(s.getsockname()[0])"
)
_JOBS = {"slurm": SLURMJob, "pbs": PBSJob, "sge": SGEJob, "lsf": LSFJob}


@contextmanager
def kept_keys(tls: dict[str, str], parent: Path) -> Iterator[Path]:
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


def job_script(settings: ClusterSettings, address: str, keys: Path, name: str) -> str:
    """To be submitted from the folder for logs, whose path no directive could quote safely.

    The workers are called `name`, or `name`-0 and so on if there are several.
    """
    arguments = [
        *("--protocol", "tls", "--tls-ca-file", keys / CERTIFICATE),
        *("--tls-cert", keys / CERTIFICATE, "--tls-key", keys / KEY),
        *("--no-dashboard", "--dashboard-address", LOOPBACK_HTTP),
        # The batch system limits the job as a whole. Dask would pause a worker at its share.
        *("--memory-limit", "0"),
    ]
    # -P: files in the working directory must not stand in for installed modules.
    python = f"{shlex.quote(settings.python)} -P"
    # Left to itself, a worker listens on every interface.
    find_host = shlex.join(["-c", _ADDRESS_TOWARDS, str(urlsplit(address).hostname)])
    place = f'--host "$({python} {find_host})"'
    if settings.interface:
        place = shlex.join(["--interface", settings.interface])
    prologue = [
        f"trap 'echo {LAST_LINE}' EXIT",
        f"cd {shlex.quote(str(Path.cwd()))}",
        *settings.job_script_prologue,
        "export DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'",
    ]
    options = {
        "job_name": "bpr-worker",
        "shebang": "#!/usr/bin/env bash",
        "cores": settings.cores,
        "processes": settings.cores,
        "memory": settings.memory_bytes,
        "queue": settings.queue,
        "log_directory": ".",
        "job_script_prologue": prologue,
        "python": python,
        "worker_command": "distributed.cli.dask_worker",
        "worker_extra_args": [shlex.join(map(str, arguments)), place],
        "interface": "",
        "death_timeout": 60,
    }
    options |= _own_options(settings)
    # In Dask's configuration, these would override the cluster file.
    unset = ("job-cpu", "ncpus", "job-extra")
    with dask.config.set({f"jobqueue.{settings.scheduler}.{key}": None for key in unset}):
        return _JOBS[settings.scheduler](shlex.quote(address), name, **options).job_script()


def _own_options(settings: ClusterSettings) -> dict[str, Any]:
    """Those whose name or form depends on the scheduler. dask-jobqueue would round the memory."""
    seconds, directives = settings.walltime_seconds, list(settings.job_extra_directives)
    walltime = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    cores, megabytes = settings.cores, -(-settings.memory_bytes // 2**20)
    options: dict[str, Any] = {}
    if settings.scheduler == "slurm":
        options["job_mem"] = f"{megabytes}M" if megabytes % 1024 else f"{megabytes // 1024}G"
        if any("--mem-per-" in line for line in directives):
            options["job_directives_skip"] = ["--mem="]  # Slurm refuses the two together
    elif settings.scheduler == "lsf":
        minutes = -(-seconds // 60)
        walltime = f"{minutes // 60:02}:{minutes % 60:02}"
        # LSF's units are binary, and dask-jobqueue divides by decimal ones.
        unit = dask.config.get("jobqueue.lsf.lsf-units") or lsf_detect_units()
        power = "kmgtpez".index(unit[0].lower()) + 1
        options["mem"] = -(-settings.memory_bytes // 1024**power) * 1000**power
    else:
        request = {
            "pbs": f"select=1:ncpus={cores}:mem={megabytes}MB",
            "sge": f"mem_free={-(-megabytes // cores)}M",  # for each slot
        }
        options["resource_spec"] = settings.resource_spec or request[settings.scheduler]
        if not any(directive.startswith("-S") for directive in directives):
            directives.insert(0, "-S /bin/bash")  # they may ignore the first line
    options["account" if settings.scheduler in ("slurm", "pbs") else "project"] = settings.account
    return options | {"walltime": walltime, "job_extra_directives": directives}
