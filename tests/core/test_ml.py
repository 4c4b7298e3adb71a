import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der
from scipy.stats import norm

from bpr_cli.core.inference.likelihood import Likelihood
from bpr_cli.core.numerics.lbfgs import lbfgs
from bpr_cli.core.numerics.whitening import whitening_of
from bpr_cli.core.operators.base import Dense
from bpr_cli.core.vectors import srer_db
from tests.core.problems import gaussian_case, mean_srers, measure, normal


def papers_cost(x, case):
    problem = case.problem
    excess = np.abs(problem.operator.matrix() @ x) ** 2 - problem.thresholds
    return -norm.logcdf(problem.bits * excess / case.noise_std).sum()


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize(("quantile", "flip"), [(0.1, 0), (0.5, 0), (0.5, 0.03)])
def test_derivatives_match_finite_differences(is_complex, uneven, quantile, flip):
    rng = np.random.default_rng(0)
    A = normal(rng, (60, 6), is_complex) * (np.logspace(0, 1, 60)[:, None] if uneven else 1)
    likelihood = Likelihood(measure(A, normal(rng, 6, is_complex), quantile=quantile).problem, None)
    u, direction = normal(rng, 60, is_complex), normal(rng, 60, is_complex)
    _, by_u, by_sigma, by_flip = likelihood.cost(u.copy(), 0.2, flip, 0.3)

    def slope(du, dsigma, dflip=0):
        costs = [
            likelihood.cost(u + h * du, 0.2 + h * dsigma, flip + h * dflip, 0.3)[0]
            for h in (1e-6, -1e-6)
        ]
        return (costs[0] - costs[1]) / 2e-6

    assert np.vdot(by_u, direction).real == pytest.approx(slope(direction, 0), rel=1e-5)
    assert by_sigma == pytest.approx(slope(0, 1), rel=1e-5)
    assert not flip or by_flip == pytest.approx(slope(0, 0, 1), rel=1e-5)


def test_without_smoothing_the_cost_is_the_papers():
    case = gaussian_case(1, snr_db=15)
    likelihood = Likelihood(case.problem, case.noise_std)
    u = case.problem.operator.forward(case.x) / np.sqrt(likelihood.unit)
    cost = likelihood.cost(u, likelihood.known_noise, 0, 1e-9)[0]
    assert cost == pytest.approx(papers_cost(case.x, case))


def test_finds_the_maximum_that_scipy_finds_from_the_truth():
    case = gaussian_case(2, snr_db=10)
    best = minimize(papers_cost, case.x, args=(case,)).x
    assert srer_db(case.solve("ml", noise_std=case.noise_std).x, best) > 35


@pytest.mark.parametrize(("snr_db", "least"), [(None, 26), (20, 20.3)])
def test_accuracy_in_the_papers_setting(snr_db, least):
    cases = [gaussian_case(seed, n=64, snr_db=snr_db) for seed in range(12)]
    assert mean_srers(cases, "ml")[0] > least


def test_lbfgs_descends_rosenbrocks_valley():
    steps = list(lbfgs(lambda w: (rosen(w), rosen_der(w)), np.zeros(4), 0.1))
    assert all(fall > 0 for _, _, fall in steps)
    np.testing.assert_allclose(steps[-1][0], 1, atol=1e-6)


def test_the_whitened_matrix_is_white_and_knows_the_rank():
    rng = np.random.default_rng(3)
    A = (normal(rng, (90, 5)) + 2) @ normal(rng, (5, 7)) * np.logspace(-8, 8, 7)
    whitening = whitening_of(Dense(A), "real")
    B = whitening.whitened.matrix()
    assert whitening.rank == 5
    np.testing.assert_allclose(B.T @ B / 90, np.eye(5), atol=1e-9)
