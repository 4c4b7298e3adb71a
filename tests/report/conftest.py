import pytest

from bpr_cli.config.experiment import load_experiment
from bpr_cli.report.run_report import write_report
from bpr_cli.runs.directory import RunDirectory
from bpr_cli.runs.engine import Failure
from bpr_cli.runs.plan import Plan, arrays_of, tasks_of

BASE = "trials: 2\nsignal: {n: 6}\nsolvers: [{name: bpr, iterations: 4}, twf]\n"


@pytest.fixture
def report(tmp_path):
    """Run some of a config's tasks in this process, fail those named, and report in out/."""

    def report(*overrides, done=slice(None), failing=lambda task: False):
        (tmp_path / "c.yaml").write_text(BASE)
        experiment = load_experiment(tmp_path / "c.yaml", overrides)
        plan, directory = Plan.of(experiment), RunDirectory(tmp_path / "out")
        directory.begin({}, experiment.filled_in, plan)
        for task in tasks_of(experiment, plan)[done]:
            if failing(task):
                directory.keep(task.name, Failure("asked to"))
            else:
                directory.keep(task.name, task.run(arrays_of(experiment)))
        return write_report(directory, directory.plan())[1]

    return report
