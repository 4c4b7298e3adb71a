"""bpr_cli.run."""

import json
import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bpr_cli import InputError, run
from bpr_cli.config.experiment import load_experiment
from bpr_cli.config.overrides import as_overrides
from tests import in_process
from tests.conftest import ROOT, TINY

SMALL = {"trials": 2, "signal": {"n": 8}, "figures": "none", "solvers": "twf"}
UNGUARDED = """
import os, signal, matplotlib, scipy.linalg, threadpoolctl
from bpr_cli import run

def state():
    handlers = [signal.getsignal(number) for number in signal.valid_signals()]
    blas = [library["num_threads"] for library in threadpoolctl.threadpool_info()]
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    return handlers, blocked, blas, dict(os.environ), dict(dict.items(matplotlib.rcParams))

print("once")
matplotlib.use("svg")
matplotlib.rcParams["font.size"] = 31
threadpoolctl.threadpool_limits(2)
before = state()
finished = run({"trials": 2, "signal": {"n": 8}, "solvers": ["twf", "altmin"]}, jobs=1, quiet=True)
assert state() == before
assert list(finished.directory.glob("figures/*.png"))
print(len(finished.results))
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_script_needs_no_guard_and_keeps_its_state(bpr):
    script = bpr.write("script.py", UNGUARDED)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("once\n4\n", "")


def test_a_call_and_the_command_share_a_folder_and_its_records(bpr, capsys):
    bpr.write("c.yaml", TINY + "solvers: twf")
    finished = in_process.run("c.yaml", overrides={"noise.snr_db": (10, 20), "seed": np.int8(3)})
    assert "4 tasks: 0 done" in capsys.readouterr().err
    for table, name in ((finished.results, "results"), (finished.summary, "summary")):
        pd.testing.assert_frame_equal(table, pd.read_csv(finished.directory / f"{name}.csv"))
    again = bpr("run", "c.yaml", "--set", "noise.snr_db=[10, 20]", "--set", "seed=3", "--dry-run")
    assert again.stdout.endswith(f"\n0 to do, in {finished.directory}\n")


def test_a_dict_resumes_from_any_thread_and_failures_and_labels_are_rows(bpr, monkeypatch, capsys):
    labels = ["NA", "007", "-3 dB"]
    config = SMALL | {"trials": 1, "solvers": [{"name": "twf", "label": text} for text in labels]}
    with ThreadPoolExecutor() as thread:
        first = thread.submit(run, config, jobs=1).result()
    assert list(first.results.solver) == list(first.summary.solver) == labels
    assert [first.comparisons.reference[0], *first.comparisons.solver] == labels
    reproduce = json.loads((first.directory / "run.json").read_text())["reproduce"]
    assert "\n0 to do" in bpr(*shlex.split(reproduce)[1:], "--dry-run").stdout

    monkeypatch.syspath_prepend(ROOT / "tests" / "plugin")
    from bpr_cli.core.solvers import SOLVERS

    monkeypatch.setattr(SOLVERS, "_plugins", type(SOLVERS)._plugins.func(SOLVERS))
    solvers = ["twf", {"name": "awkward", "fault": "raise"}]
    second = in_process.run(config, first.directory, {"solvers": solvers})
    assert list(second.results.status == "failed") == [False, True]
    assert repr(second).endswith("2 tasks, 1 failed>")
    assert "2 tasks: 1 done, 1 to do" in capsys.readouterr().err


def test_python_values_mean_what_their_yaml_means(bpr):
    path = Path("a #1, é: [x].npy")
    np.save(path, [1.0, 2.0, 3.0])
    values = {
        "seed": range(2),
        "trials": np.array(3),
        "trace": np.True_,
        "signal": {"kind": np.str_("file"), "path": path},
        "sensing": {"oversampling": pd.Series([4, 8])},
        "threshold": {"kind": "quantile", "level": np.array([0.1, 1e-5], np.float32)},
        "noise": {"snr_db": (np.float64(10), np.inf)},
        "figures": None,
        "solvers": [{"name": "bpr", "label": "null", "iterations": np.arange(5, 7)}],
    }
    file = bpr.write(
        "c.yaml",
        f"seed: [0, 1]\ntrials: 3\ntrace: true\nsignal: {{kind: file, path: '{path}'}}\n"
        "sensing: {oversampling: [4, 8]}\nthreshold: {kind: quantile, level: [0.1, 1e-5]}\n"
        "noise: {snr_db: [10, inf]}\nsolvers: [{name: bpr, label: 'null', iterations: [5, 6]}]",
    )
    expected = load_experiment(file).filled_in
    assert load_experiment(values).filled_in == expected
    assert load_experiment({}, as_overrides(values | {"signal.path": path})).filled_in == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"config": "absent.yaml"}, "absent.yaml"),
        ({"config": None}, "config: None is not a path. Give a path or a dict"),
        ({"config": {}}, "config: solvers: is required"),
        ({"config": SMALL | {"trails": 2}}, "config: trails: unknown key. Did you mean 'trials'"),
        ({"config": SMALL | {"Trials": 2}}, "config: trials: duplicate key. Keep"),
        ({"config": SMALL | {"seed": {1, 2}}}, "config: seed: a value of type set"),
        ({"config": SMALL | {"seed": np.eye(2)}}, "a list inside a list"),
        ({"config": SMALL | {"seed": range(10**12)}}, "config: seed: this passes the limit"),
        ({"overrides": {"signal.n": 1j}}, "overrides: signal.n: a value of type complex"),
        ({"overrides": {"noise.snr_db": np.nan}}, "is not valid here"),
        ({"overrides": {"trials": 0}}, "trials: 0 is out of range"),
        ({"overrides": ["trials=1"]}, "overrides: give a dict"),
        ({"jobs": -1}, "jobs: -1 is not valid"),
        ({"jobs": 2, "cluster": "cluster.yaml"}, "Give one of them"),
        ({"dask": 8786}, "the scheduler's address"),
        ({"out": 3}, "out: 3 is not a path"),
    ],
)
def test_bad_input_raises_and_writes_nothing(arguments, message):
    with pytest.raises(InputError) as refusal:
        run(**{"config": SMALL} | arguments)
    assert message in str(refusal.value)
    assert not os.listdir()
