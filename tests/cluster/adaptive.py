"""An adaptive cluster that starts with no workers. It prints its address, then each new task."""

import json
import threading

from distributed import LocalCluster, SchedulerPlugin


class Printer(SchedulerPlugin):
    def update_graph(self, scheduler, *, keys, **_):
        for key in keys:
            print(json.dumps([key, bool(scheduler.tasks[key].worker_restrictions)]), flush=True)


if __name__ == "__main__":
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **place) as cluster:
        cluster.scheduler.add_plugin(Printer())
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=100)
        print(cluster.scheduler_address, flush=True)
        threading.Event().wait()
