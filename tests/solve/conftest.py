import numpy as np
import pytest


@pytest.fixture
def problem():
    """A, bits, the threshold and the truth, whose norm is not 1."""
    rng = np.random.default_rng(1)
    A, x = rng.standard_normal((400, 12)), 3 * rng.standard_normal(12)
    tau = 0.5 * x @ x
    return A, np.where((A @ x) ** 2 > tau, 1.0, -1.0), tau, x
