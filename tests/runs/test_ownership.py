"""One config's tables are never replaced by another's without a word."""

import shutil
from pathlib import Path

import pytest

from bpr_cli import InputError
from bpr_cli.runs.workers import Workers
from bpr_cli.sweep import Sweep
from tests.conftest import TINY, wait_for
from tests.in_process import run

A, B = TINY + "solvers: twf", TINY + "solvers: altmin"


@pytest.fixture
def project(bpr, monkeypatch):
    """A folder in which a/config.yaml has been run."""
    bpr.folder /= "project"
    bpr.write("a/config.yaml", A)
    bpr.write("b/config.yaml", B)
    monkeypatch.chdir(bpr.folder)
    run("a/config.yaml")
    return bpr


def test_another_config_gets_its_own_folder_or_is_refused_until_forced(project):
    before = project.results("results/config")
    other = project("run", "b/config.yaml", "-j", 1)
    assert "a/config.yaml" in other.stderr and "Results: results/config-" in other.stdout
    assert "0 to do" in project("run", "b/config.yaml", "--dry-run").stdout
    into_first = "run", "b/config.yaml", "--out", "results/config"
    assert "another config (`bpr run a/config.yaml`)" in project(*into_first, status=2).stderr
    assert project.results("results/config").equals(before)
    assert "replaces the tables of `bpr run a/" in project(*into_first, "--force", "-qj1").stderr
    assert set(project.results("results/config").solver) == {"altmin"}


def test_a_config_keeps_its_folder_when_it_is_edited_and_moved(project, monkeypatch, capsys):
    def outcome(config, out=None, *overrides):
        capsys.readouterr()
        config = config if isinstance(config, dict) else Path(config)
        sweep = Sweep(config, overrides, out, Workers(1, None, None), False, False)
        sweep.check_owner()
        return sweep.directory.path.name, capsys.readouterr().err

    first = project.folder / "results" / "config"
    project.write("a/config.yaml", A + "\nseed: 1")
    project.write("b/config.yaml", A.replace("2", "3"))
    assert outcome("a/config.yaml") == ("config", "")
    assert outcome(project.folder / "b/../a/config.yaml")[0] == "config"
    assert "replaces the tables" in outcome("a/config.yaml", first, "seed=2")[1]
    assert "replaces the tables" in outcome("b/config.yaml", first)[1]  # it has every row
    with pytest.raises(InputError, match="another config"):
        outcome({"solvers": "ml"}, first)

    monkeypatch.chdir(shutil.copytree(project.folder, project.folder.with_name("copy")))
    assert outcome("a/config.yaml") == ("config", "")
    assert outcome("b/config.yaml")[0] != "config"
    left_behind = shutil.move(first, project.folder.with_name("left"))
    shutil.rmtree(project.folder)
    assert outcome("a/config.yaml", left_behind) == ("left", "")


def test_of_two_runs_at_once_the_first_says_that_it_has_lost_the_folder(bpr):
    bpr.install_test_solvers()
    bpr.write("c.yaml", TINY.replace("2", "1") + "solvers: [twf, {name: awkward, until: go}]")
    first = bpr.start("run", "c.yaml", "--out", "o", "-j", 1)
    wait_for(lambda: bpr.records("o"))
    assert "replaces" in bpr("run", "c.yaml", "--out", "o", "--set", "solvers=ml", "-j1").stderr
    bpr.write("go", "")
    assert "another run has begun in o" in first.communicate()[1] and first.returncode == 2
    assert list(bpr.results("o").solver) == ["ml"] and len(bpr.records("o")) == 3
    assert "state: complete" in bpr("status", "o").stdout
