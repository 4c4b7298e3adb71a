"""Where tasks run: on this machine, on a running Dask cluster, or in batch jobs."""

import re
from collections.abc import Collection
from contextlib import AbstractContextManager, closing, suppress
from itertools import product
from pathlib import Path

import psutil

from bpr_cli.runs.engine import Engine, Inputs
from bpr_cli.runs.pool import Pool
from bpr_cli.runs.remote import require_extra

_CGROUP_LIMITS = ("max", "high", "limit_in_bytes", "soft_limit_in_bytes")


class Workers:
    """Making one refuses bad input, and starts nothing."""

    def __init__(self, jobs: int | None, dask: str | None, cluster: Path | None) -> None:
        self.jobs, self._dask, self._settings = jobs, dask, None
        self.is_remote = bool(cluster) or dask is not None
        if self.is_remote:
            require_extra("--cluster" if cluster else "--dask")
        if cluster:
            from bpr_cli.config.cluster import read_cluster_file

            self._settings = read_cluster_file(cluster)

    def open(
        self,
        count: int,
        parts: Collection[str],
        inputs: Inputs,
        logs: Path,
        task_bytes: int,
        is_large: bool = False,
    ) -> AbstractContextManager[Engine]:
        """An engine for `count` tasks. Entering writes nothing, and may refuse a cluster.

        A Dask worker must have the client's `fingerprint` for each of the `parts`, and batch jobs
        write to `logs`. By default no more local workers start than can hold `task_bytes` each.
        If the tasks are large, spare cores go to their FFTs.
        """
        if self.is_remote and count:
            from bpr_cli.runs.remote.connecting import on_job_cluster, on_running_cluster

            if self._settings:
                return on_job_cluster(self._settings, logs, parts, inputs)
            return on_running_cluster(str(self._dask), parts, inputs)
        from loky import cpu_count  # the cores that affinity and cgroups allow

        cores = self.jobs or cpu_count()
        jobs = max(1, min(cores, count, self.jobs or memory_limit() // task_bytes))
        return closing(Pool(jobs, inputs, cores // jobs if is_large else 1))


def memory_limit(root: Path = Path("/")) -> int:
    """The machine's memory, or a container's or a job's if that is less.

    Dask is optional, and its function reads only the top cgroup, which misses a job's.
    """
    limits = [psutil.virtual_memory().total]
    with suppress(ImportError, OSError):
        import resource

        limits += resource.getrlimit(resource.RLIMIT_RSS)
        groups = (root / "proc/self/cgroup").read_text()
        for controller, group in re.findall(r"^\d+:(memory|):/(.*)", groups, re.MULTILINE):
            for folder, name in product((Path(group), *Path(group).parents), _CGROUP_LIMITS):
                with suppress(OSError, ValueError):  # no such limit, or "max"
                    file = root / "sys/fs/cgroup" / controller / folder / f"memory.{name}"
                    limits.append(int(file.read_text()))
    return min(limit for limit in limits if limit > 0)
