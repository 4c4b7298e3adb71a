import os
from pathlib import Path

import pytest


@pytest.fixture
def outside_data():
    if not os.environ.get("BPR_TEST_DATA"):
        pytest.skip("BPR_TEST_DATA does not name the folder with SGMG.mat and peppers.png")
    return Path(os.environ["BPR_TEST_DATA"])


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    if folder := os.environ.get("BPR_TEST_DATA"):
        monkeypatch.setenv("BPR_TEST_DATA", str(Path(folder).resolve()))
    monkeypatch.chdir(tmp_path)
