"""Where tasks run: on this machine, on a running Dask cluster, or in batch jobs.

    workers = Workers(jobs, dask, cluster)  # refuses bad input, and starts nothing
    with workers.open(Workload(len(tasks), {"fpm"}, inputs, task_bytes), logs, say) as engine:
        failed = execute(store, engine, tasks, progress.advance)

`batches.Task` says what a task is, and `runner.Store` where its bytes go. An engine can execute
several lists in turn. A stop signal keeps what has arrived, and ends the workers or their jobs.
"""

from contextlib import AbstractContextManager, closing
from pathlib import Path

from bpr_cli.config.cluster import read_cluster_file
from bpr_cli.runs.batches import Workload
from bpr_cli.runs.pool import Pool, default_jobs
from bpr_cli.runs.remote import Say, require_extra
from bpr_cli.runs.runner import Engine, LocalEngine


class Workers:
    def __init__(self, jobs: int | None, dask: str | None, cluster: Path | None) -> None:
        if cluster or dask is not None:
            require_extra("--cluster" if cluster else "--dask")
        self.jobs, self._dask = jobs, dask
        self.is_remote = bool(cluster) or dask is not None
        self._settings = read_cluster_file(cluster) if cluster else None

    def open(self, load: Workload, logs: Path, say: Say) -> AbstractContextManager[Engine]:
        """Entering writes nothing, and may refuse a cluster. Batch jobs later log to `logs`."""
        if self._settings and load.count:
            from bpr_cli.runs.remote.job_cluster import on_job_cluster

            return on_job_cluster(self._settings, logs, load, say)
        if self._dask is not None and load.count:
            from bpr_cli.runs.remote.running_cluster import on_running_cluster

            return on_running_cluster(self._dask, load, say)
        jobs = min(self.jobs or default_jobs(load.task_bytes), load.count or 1)
        cores = (self.jobs or default_jobs(1)) if load.is_large else jobs
        return closing(LocalEngine(Pool(jobs, load.inputs), jobs, max(cores // jobs, 1)))
