"""`tilt` against sums over a fine grid of amplitudes."""

import numpy as np
import pytest
from scipy.special import ndtr

from bpr_cli.core.detectors.comparator import Comparator
from bpr_cli.core.detectors.moments import tilt
from tests.core.problems import normal


def tilted_bits(mu, v, bits, tau, sigma, flip_rate):
    return tilt(Comparator(), bits, mu, v, level=tau, noise=sigma, flip_rate=flip_rate)


def by_grid(mu, v, bit, tau, sigma, flip_rate):
    """Evidence, shift and shrink. Cell edges fall on the threshold, where the integrand jumps."""
    cell = np.sqrt(tau) / 200
    r = np.arange(cell / 2, abs(mu) + 8 * np.sqrt(v), cell)[:, None]
    k = 2 if np.iscomplexobj(mu) else 1
    u = r * (np.exp(2j * np.pi * np.arange(96) / 96) if k == 2 else np.array([-1, 1]))
    cavity = np.exp(-(np.abs(u - mu) ** 2) / (2 * v)) * r ** (k - 1)
    step = ndtr(bit * (r**2 - tau) / max(sigma, 1e-30))
    mass = cavity * (flip_rate + (1 - 2 * flip_rate) * step) / cavity.sum()
    mean = (mass * u).sum() / mass.sum()
    variance = (mass * np.abs(u - mean) ** 2).sum() / mass.sum() / k
    return mass.sum(), mean - mu, 1 - variance / v


@pytest.mark.parametrize("mu", [0.05, -0.6, 1.1, 0.1j, 0.5 - 0.4j, -1.0 + 0.3j])
@pytest.mark.parametrize("v", [0.02, 0.5])
@pytest.mark.parametrize(("sigma", "flip_rate"), [(0, 1e-9), (0.05, 0.01), (0.8, 1e-9)])
def test_moments(mu, v, sigma, flip_rate):
    bits = np.array([-1.0, 1.0])
    tilted = tilted_bits(np.full(2, mu), v, bits, 0.5, sigma, flip_rate)
    for i, bit in enumerate(bits):
        evidence, shift, shrink = by_grid(mu, v, bit, 0.5, sigma, flip_rate)
        assert tilted.evidence[i] == pytest.approx(evidence, abs=3e-3)
        if evidence > 1e-3:
            assert tilted.shift[i] == pytest.approx(shift, abs=0.02 * np.sqrt(v))
            assert tilted.shrink[i] == pytest.approx(shrink, abs=0.03)


@pytest.mark.parametrize("mu", [0.5, 0.4 + 0.7j])
def test_noise_score_is_the_slope_of_the_log_evidence(mu):
    here = tilted_bits(np.array([mu]), 0.02, np.ones(1), 0.5, 0.1, 1e-9)
    ahead, behind = (by_grid(mu, 0.02, 1, 0.5, 0.1 * np.exp(h), 1e-9)[0] for h in (1e-3, -1e-3))
    assert here.noise_score[0] == pytest.approx(np.log(ahead / behind) / 2e-3, abs=5e-3)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("sigma", [0.0, 0.1])
def test_the_table_agrees_with_the_quadrature(is_complex, sigma):
    rng = np.random.default_rng(0)
    mu = normal(rng, 1000, is_complex)
    bits = np.sign(np.abs(mu + 0.1 * normal(rng, 1000, is_complex)) ** 2 - 0.5)
    table, direct = (
        tilted_bits(mu, v, bits, 0.5, sigma, 1e-9) for v in (0.01, np.full(1000, 0.01))
    )
    np.testing.assert_allclose(table.shift, direct.shift, atol=1e-3)
    np.testing.assert_allclose(table.shrink, direct.shrink, atol=1e-2)
