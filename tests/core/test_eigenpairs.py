import numpy as np
import pytest
from scipy import stats
from scipy.sparse.linalg import aslinearoperator

from bpr_cli.core.detectors.comparator import Comparator
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.numerics.eigenpairs import top_direction, top_eigenpair
from bpr_cli.core.numerics.kernels import isolated_factor
from bpr_cli.core.numerics.whitening import row_power
from bpr_cli.core.operators.base import Dense, Wrapped
from bpr_cli.core.operators.fourier import MaskedFourier
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import srer_db
from tests.core.problems import normal, unit


@pytest.mark.parametrize("n", [6, 210])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("lowest", [-0.2, -5.0])
@pytest.mark.parametrize("guess", [None, "near", "lowest"])
def test_the_top_eigenvalue_is_the_algebraic_one(n, is_complex, lowest, guess):
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(normal(rng, (n, n), is_complex))[0]
    M = (Q * np.r_[1, rng.uniform(-0.01, 0.01, n - 2), lowest]) @ Q.conj().T
    start = guess and unit(Q[:, 0 if guess == "near" else -1] + 0.05 * unit(normal(rng, n)))
    value, vector = top_eigenpair(M, start)
    assert value == pytest.approx(1)
    np.testing.assert_allclose(M @ vector, vector, atol=1e-9)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("lowest", "is_found"), [(-0.1, True), (-0.9, False), (-20.0, False)])
def test_power_iteration_gives_the_top_eigenpair_or_nothing(is_complex, lowest, is_found):
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(normal(rng, (6, 6), is_complex))[0]
    weights, rows = np.array([1, 0.1, 0, 0, 0, lowest]), Q.conj().T.copy()

    def top(guess):
        x = 1e-9 * guess  # too small to add to the matrix
        return isolated_factor(rows, np.arange(6), weights, x, x, 0, 0.1)

    factor = top(Q[:, 0] + 0.05 * normal(rng, 6))
    assert srer_db(factor, Q[:, 0]) > 160 if is_found else factor is None
    assert top(Q[:, 1]) is top(Q[:, 5]) is None


def test_a_matrix_free_spectral_start_is_the_dense_one():
    rng = np.random.default_rng(1)
    A = normal(rng, (400, 20), True)
    weights = np.sign(np.abs(A[:, 0]) - 0.8)
    dense = top_direction(Dense(A), weights, "real")
    free = top_direction(Wrapped(aslinearoperator(A)), weights, "real")
    assert abs(dense @ free) > 0.999


def test_row_power():
    rng = np.random.default_rng(2)
    A = normal(rng, (200, 30))
    for operator in Dense(A), Wrapped(aslinearoperator(A)), MaskedFourier(rng.random((3, 8))):
        expected = np.mean(np.linalg.norm(operator.matrix(), axis=1) ** 2)
        assert row_power(operator) == pytest.approx(expected, rel=0.03)


def test_the_papers_threshold_and_centroids():
    model = IntensityModel(is_complex=False)
    assert model.quantile(0.5) == pytest.approx(stats.chi2(1).median())
    centroids = Comparator().centroids(np.array([-1, 1]), model.quantile(0.5), model)
    np.testing.assert_allclose(centroids, [0.1427, 1.8573], atol=1e-4)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("dither", [0, 8])
def test_the_mean_intensity_follows_from_the_bits(is_complex, dither):
    rng = np.random.default_rng(3)
    intensities = 5 * np.abs(normal(rng, 50_000, is_complex)) ** 2
    thresholds = 2 + dither * rng.random(50_000)
    bits = np.sign(intensities - thresholds)
    model = Problem(
        Dense(normal(rng, (50_000, 1), is_complex)), bits, thresholds, "real", (1,)
    ).intensity_model()
    assert model.mean == pytest.approx(5, rel=0.04)
    coded = Comparator().centroids(bits, thresholds, model)[bits > 0]
    assert coded.mean() == pytest.approx(intensities[bits > 0].mean(), rel=0.04)
