"""bpr run --dask, on real schedulers and workers."""

import os
import shutil
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from itertools import count

import numpy as np
import pytest
from PIL import Image
from threadpoolctl import threadpool_info, threadpool_limits

from bpr_cli.core.errors import InputError
from bpr_cli.runs.engine import Task, execute
from bpr_cli.runs.remote.worker import shared_blas_limit
from bpr_cli.runs.workers import Workers
from tests.cluster.conftest import PLUGINS, Watched, needs_extra
from tests.cluster.launch import end
from tests.conftest import ROOT, TINY, wait_for

pytestmark = needs_extra


def run_on(bpr, cluster, config, *arguments):
    return Watched(bpr, "run", config, "--out", "far", "--dask", cluster.address, *arguments)


def changed_package(folder):
    shutil.copytree(ROOT / "bpr_cli", folder / "bpr_cli")
    with (folder / "bpr_cli" / "core" / "vectors.py").open("a") as source:
        source.write("# another version\n")
    return folder


def test_a_run_that_loses_its_only_worker_and_its_image_equals_a_local_run(bpr, cluster, gate):
    image = bpr.folder / "image.png"
    Image.fromarray(np.random.default_rng(0).integers(1, 255, (8, 8), np.uint8)).save(image)
    signal_section = "signal: {kind: image, source: image.png, patch: 4}"
    bpr.write(
        "c.yaml", f"trials: 3\nfigures: none\n{signal_section}\nsolvers: [{gate.solver}, bpr, ml]"
    )
    run = run_on(bpr, cluster.start(), "c.yaml")
    first = cluster.add_worker("first")
    run.until(gate.entries)
    first.kill()
    gate.open()
    Watched(bpr, "run", "c.yaml", "--out", "here", "--jobs", 1).ends()
    image.unlink()
    run.until_it_says("Waiting for workers")
    cluster.add_worker("second", "--nthreads=3")
    assert "Lost worker first" in run.ends()

    assert bpr.results("far").equals(bpr.results("here"))
    for far, here in zip(bpr.records("far"), bpr.records("here"), strict=True):
        with np.load(far) as a, np.load(here) as b:
            assert a["estimate"].tobytes() == b["estimate"].tobytes()


class Lookup(Task):
    def run(self, inputs):
        return inputs["words"][self.name]


def test_one_engine_runs_lists_of_any_task_on_any_input(cluster):
    cluster.start().add_worker("only")
    found, said = {}, []
    inputs = {"words": {"a": b"1", "b": b"2"}}
    with Workers(None, cluster.address, None).open(3, ["bpr"], inputs, None, 1) as engine:
        for names, failed in (("a", 0), ("bc", 1)):
            tasks = [Lookup(name, "a word", "lookup", ("words",)) for name in names]
            assert execute(engine, tasks, found.__setitem__, said.append) == failed
    assert (found["a"], found["b"]) == (b"1", b"2")
    assert "Failed: a word: KeyError: 'c'" in said


def test_only_the_guilty_fail_where_one_death_ends_a_whole_job(bpr, cluster):
    """The slow task is beside the killer at every death, unless it is kept apart."""
    solvers = ["fault: die, pause: 0.1", "label: slow, pause: 0.8", "label: odd, fault: raise"]
    listed = ", ".join(f"{{name: awkward, {options}}}" for options in solvers)
    bpr.write("c.yaml", f"trials: 1\nsignal: {{n: 8}}\nfigures: none\nsolvers: [{listed}]")
    cluster.start(DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="1")
    job, names = [], count()

    def keep_a_job():
        if not job or not all(worker.is_alive() for worker in job):
            for worker in job:
                end(worker)
            job[:] = [cluster.add_worker(f"w{next(names)}") for _ in range(2)]

    keep_a_job()
    run = run_on(bpr, cluster, "c.yaml")
    wait_for(lambda: keep_a_job() or not run.process.is_alive())
    died, raised = sorted(line for line in run.ends(1).splitlines() if line.startswith("Failed:"))
    assert "the worker died in each of 2 attempts" in died
    assert "asked to fail" in raised
    assert len(bpr.records("far")) == 1


def test_workers_with_other_code_are_refused_whenever_they_join(bpr, cluster, gate, tmp_path):
    bpr.write("c.yaml", f"{TINY}solvers: [{gate.solver}, twf]")
    cluster.start().add_worker("good")
    run = run_on(bpr, cluster, "c.yaml")
    run.until(gate.entries)
    other = cluster.add_worker("other", path=[changed_package(tmp_path / "other"), *PLUGINS])
    run.until_it_says("Worker other")
    gate.open()
    assert "differs from the client's" in run.ends()
    assert len(bpr.records("far")) == 4
    assert other.pid not in gate.entries()

    refused = Watched(bpr, "run", "c.yaml", "--out", "never", "--dask", cluster.address).ends(2)
    assert "Worker other (tcp://127.0.0.1:" in refused
    assert "Install the same bpr" in refused
    assert not (bpr.folder / "never").exists()


def test_a_worker_without_the_plugin_or_the_package_is_refused(bpr, cluster):
    bpr.write("c.yaml", f"{TINY}solvers: [awkward]")
    no_package = bpr.write("bare/bpr_cli.py", "raise ModuleNotFoundError('no bpr_cli')").parent
    cluster.start()
    for lack, path in (("lacks a solver", []), ("cannot import bpr", [no_package])):
        worker = cluster.add_worker(lack, path=path)
        wait_for(partial(cluster.has_registered, lack))
        assert lack in run_on(bpr, cluster, "c.yaml").ends(2)
        assert not (bpr.folder / "far").exists()
        assert worker.is_alive()
        end(worker)


def test_force_recomputes_and_ctrl_c_takes_the_work_off_a_tls_cluster(bpr, cluster, gate):
    from distributed import Client, Security

    made = Security.temporary()
    cert, key = bpr.write("c.pem", made.tls_ca_file), bpr.write("k.pem", made.tls_client_key)
    tls = f"--tls-ca-file={cert}", f"--tls-cert={cert}", f"--tls-key={key}"
    for name, file in (("CA_FILE", cert), ("CLIENT__CERT", cert), ("CLIENT__KEY", key)):
        bpr.env[f"DASK_DISTRIBUTED__COMM__TLS__{name}"] = str(file)
    cluster.start(*tls).add_worker("secure", *tls)
    bpr.write("c.yaml", f"{TINY}solvers: [{gate.solver}]")
    gate.open()
    run_on(bpr, cluster, "c.yaml").ends()

    gate.shut()
    run = run_on(bpr, cluster, "c.yaml", "--force")
    run.until(lambda: len(gate.entries()) == 3)
    os.killpg(run.process.pid, signal.SIGINT)
    assert "Interrupted" in run.ends(130)
    with Client(cluster.address, security=made, set_as_default=False) as client:
        assert len(client.nthreads()) == 1
        wait_for(lambda: not client.who_has() and not any(client.processing().values()))


def test_an_adaptive_cluster_grows_from_no_workers_and_sees_named_unpinned_tasks(bpr, cluster):
    seen = cluster.start_adaptive()
    bpr.write("c.yaml", f"{TINY}solvers: [bpr, ml]")
    run_on(bpr, cluster, "c.yaml").ends()
    assert len(bpr.records("far")) == 4
    assert {key.partition(")")[0] for key in seen() if "demand" not in key} == {
        f"bpr-{solver}-({solver}, trial {trial}, repeat 0"
        for solver in ("bpr", "ml")
        for trial in (0, 1)
    }
    assert not any(seen().values())


def test_the_loss_of_the_scheduler_ends_the_run_and_blames_no_task(bpr, cluster, gate):
    bpr.write("c.yaml", f"{TINY}solvers: [{gate.solver}]")
    run = run_on(bpr, cluster.start(), "c.yaml")
    cluster.add_worker("only")
    run.until(gate.entries)
    cluster.scheduler.kill()
    assert f"scheduler {cluster.address} was lost" in run.ends(1)
    assert not (bpr.folder / "far" / "failures").exists()


def test_an_unreachable_scheduler_is_refused(bpr):
    bpr.env["DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT"] = "200ms"
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        run = Watched(bpr, "run", "tiny.yaml", "--dask", f"127.0.0.1:{closed.getsockname()[1]}")
        assert "cannot connect" in run.ends(2)
    assert not (bpr.folder / "results").exists()


@pytest.mark.parametrize(
    ("address", "cause"),
    [("", "HOST:PORT"), ("http://127.0.0.1:1/status", "HOST:PORT"), ("tls://127.0.0.1:1", "needs")],
)
def test_an_unusable_address_is_refused(address, cause):
    from bpr_cli.runs.remote.connecting import on_running_cluster

    with pytest.raises(InputError, match=cause), on_running_cluster(address, [], {}):
        pass


def test_blas_stays_limited_until_the_last_of_a_workers_threads_is_done():
    def threads():
        return {library["num_threads"] for library in threadpool_info()}

    def on(thread, *call):
        thread.submit(*call).result()

    with ThreadPoolExecutor(1) as passing:
        raised = passing.submit(threadpool_limits, 2).result()
    with ThreadPoolExecutor(1) as other, ExitStack() as first:
        before = threads()
        on(other, first.enter_context, shared_blas_limit())
        with shared_blas_limit():
            on(other, first.close)
            assert threads() == {1}
        assert threads() == before
        on(other, raised.restore_original_limits)
