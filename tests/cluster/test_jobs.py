"""How jobs are kept in the queue of each batch system, on a simulated clock."""

import re
from itertools import count

import pytest

from bpr_cli.config.cluster import ClusterSettings
from bpr_cli.core.errors import InputError
from bpr_cli.runs.remote.batch_system import LAST_LINE, BatchError, BatchSystem
from bpr_cli.runs.remote.jobs import Jobs

# The answer to a submission, a row of the listing, and the state of a job that waits.
FORMS = {
    "slurm": ("{}", "{},{}", "PENDING,Resources"),
    "pbs": ("{}.server", "{}.server  me  workq  bpr-worker  --  1  1  2gb 01:00 {}  -- ", "Q"),
    "sge": ("{}", "   {} 0.00000 bpr-worker me  {}  01/02/2026 10:00:00           1", "qw"),
    "lsf": ("Job <{}> is submitted to queue <a>.", "{}  me  {}  a  login  -  bpr-worker", "PEND"),
}
each_scheduler = pytest.mark.parametrize("scheduler", FORMS)


class Site(BatchSystem):
    """Answers in place of the commands, and lets time pass for the `Jobs` that use it."""

    def __init__(self, logs, scheduler, **keys):
        settings = ClusterSettings.parse({"scheduler": scheduler, "walltime": "1h"} | keys)
        super().__init__(settings, logs)
        self.answer, self.row, self.new_state = FORMS[scheduler]
        self.queue, self.cached, self.down, self.quota = {}, None, False, 99
        self.accepted, self.calls, self.said = 0, 0, []
        self.jobs, self.clock = Jobs(settings, self, str), count(1000)

    def _run(self, words, text="", folder=None):
        self.calls += 1
        if self.down:
            raise BatchError("cannot connect to server")
        if words[0] in ("scancel", "qdel", "bkill"):
            return self.queue.pop(int(words[-1].removesuffix(".server")), "")
        if not folder:
            rows = self.queue if self.cached is None else self.cached
            return "\n".join(["JOBID USER", *(self.row.format(*row) for row in rows.items())])
        if len(self.queue) >= self.quota:
            raise BatchError("limit reached")
        self.accepted += 1
        self.queue[self.accepted] = self.new_state
        return "3 of your 100 hours are left\n" + self.answer.format(self.accepted)

    def wait(self, seconds, workers=()):
        for _ in range(seconds):
            self.jobs.want(100, workers)
            self.jobs.step(next(self.clock))
        return " ".join(self.said)


@pytest.fixture
def site_of(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.which", str)

    def site_of(scheduler="pbs", **keys):
        site = Site(tmp_path, scheduler, **keys)
        monkeypatch.setattr("bpr_cli.runs.remote.jobs.say", site.said.append)
        return site

    return site_of


@each_scheduler
def test_a_job_that_is_not_listed_yet_gets_minutes_of_grace(site_of, scheduler):
    site = site_of(scheduler)
    site.cached = {}
    site.wait(180)
    site.cached = None
    site.wait(3600)
    assert (site.accepted, list(site.queue)) == (1, [1])
    assert site.calls < 100


def test_jobs_that_are_never_listed_end_the_run(site_of):
    site = site_of()
    site.cached = {}
    with pytest.raises(OSError, match="3 jobs in a row gave no worker"):
        site.wait(1200)
    assert not site.queue


@each_scheduler
@pytest.mark.parametrize("workers", [[], ["job1-0"]])
def test_a_job_that_was_seen_and_is_gone_is_replaced_at_once(site_of, scheduler, workers):
    site = site_of(scheduler)
    site.cached = {} if workers else None
    site.wait(5, workers)
    site.queue.clear()
    site.wait(5)
    assert list(site.queue) == [2]


@each_scheduler
@pytest.mark.parametrize("fault", [("down", True), ("quota", 0)])
def test_a_server_that_refuses_is_tried_again_for_minutes(site_of, scheduler, fault):
    site = site_of(scheduler)
    site.wait(5, ["job1"])
    site.queue.clear()
    setattr(site, *fault)
    assert site.wait(240).count("Trying again") == 1
    assert site.calls < 50
    site.down, site.quota = False, 99
    site.wait(70)
    assert list(site.queue) == [2]

    site.queue.clear()
    setattr(site, *fault)
    with pytest.raises(OSError, match=r"there is no worker, .*(to server|limit reached)"):
        site.wait(500)


def test_a_refusal_of_the_first_job_is_bad_input(site_of):
    site = site_of()
    site.quota = 0
    with pytest.raises(InputError, match=r"not accepted \(limit reached\)"):
        site.wait(1)


def test_a_quota_of_one_job_neither_ends_the_run_nor_prevents_a_replacement(site_of):
    site = site_of(jobs=2)
    site.quota = 1
    assert site.wait(3600).count("limit reached") == 1
    site.wait(5, ["job1"])
    site.queue.clear()
    site.wait(5)
    assert list(site.queue) == [2]


@pytest.mark.parametrize(
    ("scheduler", "state"),
    [
        ("slurm", "TIMEOUT,TimeLimit"),
        ("slurm", "PENDING,launch failed requeued held"),
        ("slurm", "PENDING,user_env_retrieval_failed_requeued_held"),
        ("slurm", "PENDING,job requeued in held state"),
        ("slurm", "PENDING,JobHoldMaxRequeue"),
        ("slurm", "PENDING,DependencyNeverSatisfied"),
        ("slurm", "REQUEUE_HOLD,JobHeldUser"),
        *[("pbs", "H"), ("pbs", "C"), ("sge", "Eqw"), ("sge", "dr")],
        *[("lsf", "PSUSP"), ("lsf", "EXIT")],
    ],
)
def test_a_job_that_will_never_run_is_replaced_and_the_third_is_reported(site_of, scheduler, state):
    site = site_of(scheduler)
    site.new_state = state
    with pytest.raises(OSError, match=f"3 jobs in a row .* in the state {state}"):
        site.wait(150)
    assert (site.accepted, site.queue) == (3, {})


@pytest.mark.parametrize(
    ("scheduler", "state", "directive"),
    [
        ("slurm", "PENDING,JobHeldUser", "--hold"),
        ("pbs", "H", "-h"),
        ("pbs", "H", "-W depend=afterok:7"),
        ("sge", "hqw", "-h"),
        ("lsf", "PSUSP", "-H"),
    ],
)
def test_a_hold_that_was_asked_for_is_waited_for(site_of, scheduler, state, directive):
    site = site_of(scheduler, job_extra_directives=(directive,))
    site.new_state = state
    site.wait(3600)
    assert site.queue == {1: state}


def test_a_short_hold_costs_no_job(site_of):
    site = site_of()
    site.new_state = "H"
    assert "Job 1 is held" in site.wait(20)
    site.queue[1] = "Q"
    site.wait(600)
    assert site.accepted == 1


TIMED_OUT = """\
18:39:26,358 - distributed.nanny - INFO - Closing Nanny at 'tls://127.0.0.1:37373'.
18:39:26,359 - distributed.dask_worker - INFO - Timed out starting worker
18:39:26,359 - distributed.dask_worker - INFO - End worker
"""


@pytest.mark.parametrize(
    ("errors", "quoted"),
    [
        (TIMED_OUT, "Timed out starting worker.\\). .* set 'host' or 'interface'"),
        ("Traceback:\nModuleNotFoundError: No module\n", r"No module'\)\.$"),
        ("the licence has run out\n\n", r"run out'\)\.$"),
    ],
)
def test_the_log_of_an_unlisted_job_shows_its_end_and_the_cause(site_of, tmp_path, errors, quoted):
    site = site_of()
    site.cached = {}
    site.wait(1)
    (tmp_path / "1.server.ER").write_text(errors)
    (tmp_path / "1.server.OU").write_text(f"{LAST_LINE}\nResources used: 1 s\n")
    (tmp_path / "11.server.ER").write_text("An error of another job\n")
    site.wait(4)
    assert list(site.queue) == [2]
    assert re.search(quoted, site.said[1])
