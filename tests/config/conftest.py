import pytest

from bpr_cli.config.experiment import load_experiment


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides):
        path = tmp_path / "c.yaml"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return load_experiment(path, overrides)

    return load
