import numpy as np
import pytest
from scipy.stats import norm

from bpr_cli.core.analysis.bound import fisher_information, least_error
from tests.core.problems import gaussian_case, measure, normal


@pytest.mark.parametrize(("complex_rows", "complex_x"), [(0, 0), (1, 0), (1, 1)])
def test_information_is_the_covariance_of_the_score(complex_rows, complex_x):
    rng = np.random.default_rng(0)
    A, x = normal(rng, (30, 3), complex_rows), normal(rng, 3, complex_x)
    tau, sigma = rng.uniform(0.5, 2, 30), 0.7
    bits = np.sign(np.abs(A @ x) ** 2 + sigma * rng.standard_normal((40_000, 30)) - tau)

    def log_likelihood(z):
        a = (np.abs(A @ z) ** 2 - tau) / sigma
        return np.where(bits > 0, norm.logcdf(a), norm.logcdf(-a)).sum(axis=1)

    steps = 1e-5 * (np.vstack([np.eye(3), 1j * np.eye(3)]) if complex_x else np.eye(3))
    score = [(log_likelihood(x + h) - log_likelihood(x - h)) / 2e-5 for h in steps]
    information = fisher_information(measure(A, x, thresholds=tau).problem, x, sigma)
    np.testing.assert_allclose(np.cov(score), information, atol=0.03 * information.max())


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_bound_is_the_trace_of_the_pseudo_inverse(is_complex):
    case = gaussian_case(1, n=6, is_complex=is_complex)
    inverse = np.linalg.pinv(fisher_information(case.problem, case.x, 0.2), 1e-10)
    assert least_error(case.problem, case.x, 0.2) == pytest.approx(np.trace(inverse))


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_the_bound_scales_with_the_signal(scale):
    case = gaussian_case(2)
    scaled = measure(case.problem.operator, case.x * scale)
    error = least_error(scaled.problem, scaled.x, 0.2 * scale**2)
    assert error / scale**2 == pytest.approx(least_error(case.problem, case.x, 0.2))


@pytest.mark.parametrize("noise_std", [0.0, 1e-4, 1e-30])
def test_no_bound_where_too_few_bits_are_in_doubt(noise_std):
    case = gaussian_case(3)
    assert least_error(case.problem, case.x, noise_std) is None


def test_no_bound_for_an_unmeasured_direction():
    rng = np.random.default_rng(4)
    case = measure(normal(rng, (80, 4)) * [1, 1, 1, 0], normal(rng, 4))
    assert least_error(case.problem, case.x, 0.5) is None
