"""Help, and the commands that list and copy."""

import json
import os
import subprocess
import sys

import pytest

from bpr_cli import __version__
from bpr_cli.cli import main
from tests.conftest import ROOT

SHIPPED = sorted((ROOT / "configs").glob("*.yaml"))


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "bpr_cli", "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "click" in imported
    assert not [name for name in ("numpy", "scipy", "pandas", "matplotlib") if name in imported]


def test_a_run_imports_no_library_that_few_configs_need():
    """Each would cost every command, and every worker, up to half a second."""
    code = "import sys, bpr_cli.sweep, bpr_cli.report.prediction; print(*sys.modules)"
    imported = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    slow = {f"scipy.{name}" for name in ("interpolate", "optimize", "signal", "stats")}
    assert not imported & {*slow, "h5py", "matplotlib", "numba", "pandas", "skimage", "tifffile"}


@pytest.mark.parametrize("name", main.commands)
def test_every_command_has_an_example(bpr, name):
    assert f"bpr {name}" in bpr(name, "--help").stdout.partition("Example:")[2]


@pytest.mark.parametrize("name", main.commands)
def test_a_deleted_working_directory_is_named(bpr, name):
    (gone := bpr.folder / "gone").mkdir()
    done = bpr(name, "c.yaml", status=2, preexec_fn=lambda: (os.chdir(gone), gone.rmdir()))
    assert "working directory has been deleted" in done.stderr


def test_version_list_and_schema(bpr):
    assert __version__ in bpr("--version").stdout
    listed = bpr("list").stdout
    for expected in ("onebit-gd:", "momentum = true", "masks = binary", "dithered:", "patch = 8"):
        assert expected in listed
    assert "Seeds every random draw." in listed
    assert json.loads(bpr("schema").stdout)["required"] == ["solvers"]


def test_init_copies_the_configs_and_keeps_edits(bpr):
    edited = bpr.write("mine/noisy.yaml", "solvers: [ml]")
    assert "is kept" in bpr("init", "mine").stderr
    assert edited.read_text() == "solvers: [ml]"
    bpr("init", "mine", "--force")
    assert all((bpr.folder / "mine" / p.name).read_bytes() == p.read_bytes() for p in SHIPPED)
