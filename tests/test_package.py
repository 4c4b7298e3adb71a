"""The package as users install it, in an empty environment outside the checkout."""

import os
import subprocess
import sys
import venv

import pytest

from tests.conftest import ROOT

pytestmark = pytest.mark.package


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_install_init_and_run(tmp_path, source):
    env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}

    def call(*command, status=0):
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == status, done.stdout + done.stderr
        return done

    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
        target = next((tmp_path / "dist").glob("*.whl"))
    venv.create(tmp_path / "env", with_pip=True)
    pip, bpr = (tmp_path / "env" / "bin" / name for name in ("pip", "bpr"))
    call(pip, "install", target, ROOT / "experiments" / "plugin")
    assert list((tmp_path / "env").glob("lib/*/site-packages/bpr_cli/py.typed"))

    call(bpr, "init", "configs")
    call(bpr, "run", "configs/noisy.yaml")
    assert (tmp_path / "results" / "noisy" / "figures" / "noisy.pdf").exists()
    assert "hinge" in call(bpr, "run", ROOT / "experiments" / "plugin" / "compare.yaml").stdout
    refused = call(bpr, "run", "configs/noisy.yaml", "--dask", "tcp://127.0.0.1:1", status=2)
    assert "[cluster]" in refused.stderr
