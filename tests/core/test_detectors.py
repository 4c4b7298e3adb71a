"""Every detector obeys the same laws. A new one needs only a line in `CASES`."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from bpr_cli import Comparator, Linear, Photon, Quantiser
from bpr_cli.core.detectors import DETECTORS
from bpr_cli.core.detectors.base import AmplitudeNoise, Detector
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.detectors.moments import tilt
from bpr_cli.core.detectors.quantiser import lloyd_max
from tests.core.problems import normal

LEVEL = 0.5


@dataclass
class Case:
    detector: Detector
    noise: float

    def chance(self, reading, intensity, noise=None):
        """With flips, from the log-likelihood alone."""
        flat, p = intensity.ravel(), np.ones(intensity.size)
        noise = max(self.noise if noise is None else noise, 1e-30)
        score = self.detector.log_likelihood(np.full(flat.size, reading), flat, LEVEL, noise)
        p[score.rows] = np.exp(score.log_p)
        floor, keep = self.detector.with_flips(self.flip)
        return floor + keep * p.reshape(intensity.shape)

    @property
    def flip(self):
        return self.detector.given_flip or 1e-9

    def draw(self, intensity, rng):
        added = self.noise * rng.standard_normal(intensity.size) * self.detector.takes_noise
        return self.detector.draw(intensity + added, LEVEL, rng)

    def tilt(self, readings, mu, v):
        return tilt(self.detector, readings, mu, v, LEVEL, self.noise, self.flip)


CASES = {
    "comparator": Case(Comparator(), 0),
    "noisy comparator": Case(Comparator(), 0.8),
    "flipping comparator": Case(Comparator(flip=0.05), 0.05),
    "quantiser": Case(Quantiser(edges=[0.25, 1, 2.25]), 0),
    "faintly noisy quantiser": Case(Quantiser(edges=[1, 2.25]), 0.055),
    "noisy quantiser": Case(Quantiser(edges=[0.2, 0.21, 0.9, 1.5, 3]), 0.1),
    "photon": Case(Photon(dark=0.01), 0.1),
    "photon, many frames": Case(Photon(dark=0.04, frames=40), 0.2),
    "photon, no dark": Case(Photon(dark=0, frames=3), 0),
}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
smooth_cases = pytest.mark.parametrize("case", [c for c in CASES.values() if c.noise], ids=repr)
both_fields = pytest.mark.parametrize("is_complex", [False, True])


def test_every_detector_with_a_list_of_readings_has_a_case():
    assert {type(case.detector) for case in CASES.values()} == set(DETECTORS.built_in) - {Linear}


@every_case
@pytest.mark.parametrize("intensity", [0.003, 0.4, 0.55, 2.0])
def test_probabilities_sum_to_one_and_are_those_of_the_draws(case, intensity):
    outcomes = case.detector.outcomes
    chances = np.concatenate([case.chance(y, np.array([intensity])) for y in outcomes])
    assert chances.sum() == pytest.approx(1, abs=1e-8)
    drawn = case.draw(np.full(40_000, intensity), np.random.default_rng(0))
    np.testing.assert_allclose((drawn == outcomes[:, None]).mean(axis=1), chances, atol=0.01)


def test_the_laws_are_the_stated_ones():
    at = np.array([0.3])
    clicks = stats.binom.pmf(7, 40, 1 - np.exp(-0.3 / LEVEL - 0.04))
    assert CASES["photon, many frames"].chance(7, at) == pytest.approx(clicks, abs=1e-9)
    in_bin = np.diff(stats.norm(0.3, 0.1).cdf(LEVEL * np.array([0.21, 0.9])))
    assert CASES["noisy quantiser"].chance(2, at) == pytest.approx(in_bin)


@every_case
@both_fields
def test_slopes_match_finite_differences(case, is_complex):
    rng = np.random.default_rng(1)
    readings, intensity = rng.choice(case.detector.outcomes, 50), rng.uniform(0.05, 1.5, 50)
    levels = LEVEL * rng.uniform(0.5, 2, 50)

    def score(di=0.0, dnoise=0.0, dsmoothing=0.0):
        noise, smoothing = (
            np.sqrt(case.noise**2 + 0.01 + dnoise),
            AmplitudeNoise(0.2 * np.exp(dsmoothing), is_complex),
        )
        return case.detector.log_likelihood(readings, intensity + di, levels, noise, smoothing)

    here = score()
    for name, slope in zip(("di", "dnoise", "dsmoothing"), here[2:], strict=True):
        change = score(**{name: 1e-6}).log_p - score(**{name: -1e-6}).log_p
        np.testing.assert_allclose(slope, change / 2e-6, rtol=1e-4, atol=1e-6)


@every_case
def test_readings_far_from_their_intensity_keep_a_finite_cost_and_slope(case):
    readings, intensity = case.detector.outcomes[[0, -1]], np.array([1e6, 0.0])
    score = case.detector.log_likelihood(readings, intensity, LEVEL, 0.0, AmplitudeNoise(1e-8))
    assert np.isfinite(score[1:]).all()
    assert list(np.sign(score.by_intensity)) == [-1, 1]


def by_grid(case, reading, mu, v, noise=None):
    """Evidence, shift and shrink. Cell edges fall on those of the noise-free cases."""
    cell = np.sqrt(LEVEL) / 200
    r = np.arange(cell / 2, abs(mu) + 8 * np.sqrt(v), cell)[:, None]
    k = 2 if np.iscomplexobj(mu) else 1
    u = r * (np.exp(2j * np.pi * np.arange(96) / 96) if k == 2 else np.array([-1, 1]))
    cavity = np.exp(-(np.abs(u - mu) ** 2) / (2 * v)) * r ** (k - 1)
    mass = cavity * case.chance(reading, r**2, noise) / cavity.sum()
    mean = (mass * u).sum() / mass.sum()
    variance = (mass * np.abs(u - mean) ** 2).sum() / mass.sum() / k
    return mass.sum(), mean - mu, 1 - variance / v


@every_case
@pytest.mark.parametrize("v", [0.02, 0.5])
def test_moments_match_a_fine_grid(case, v):
    readings = case.detector.outcomes[:: 1 + case.detector.outcomes.size // 7]
    for mu in (0.05, -0.6, 1.1, 0.1j, 0.5 - 0.4j):
        tilted = case.tilt(readings, np.full(readings.size, mu), v)
        for i, reading in enumerate(readings):
            evidence, shift, shrink = by_grid(case, reading, mu, v)
            assert tilted.evidence[i] == pytest.approx(evidence, abs=3e-3)
            if evidence > 1e-3:
                assert tilted.shift[i] == pytest.approx(shift, abs=0.02 * np.sqrt(v))
                assert tilted.shrink[i] == pytest.approx(shrink, abs=0.03)


@smooth_cases
@pytest.mark.parametrize("mu", [0.5, 0.4 + 0.7j])
def test_noise_score_is_the_slope_of_the_log_evidence(case, mu):
    reading = case.detector.expected(np.abs([mu]) ** 2, LEVEL).round()
    here = case.tilt(reading, np.array([mu]), 0.02)
    ahead, behind = (
        by_grid(case, reading[0], mu, 0.02, case.noise * np.exp(h))[0] for h in (1e-3, -1e-3)
    )
    assert here.noise_score[0] == pytest.approx(np.log(ahead / behind) / 2e-3, abs=5e-3)


@every_case
@both_fields
def test_the_table_agrees_with_the_quadrature(case, is_complex):
    rng, m = np.random.default_rng(0), 1500 * case.detector.outcomes.size
    mu = normal(rng, m, is_complex)
    readings = case.draw(np.abs(mu + 0.1 * normal(rng, m, is_complex)) ** 2, rng)
    table, direct = (
        case.tilt(readings, mu, 0.01),
        case.tilt(readings[:999], mu[:999], np.full(999, 0.01)),
    )
    assert (table.shift[:999] != direct.shift).any()
    np.testing.assert_allclose(table.shift[:999], direct.shift, atol=1e-3)
    rtol = 0 if case.detector.takes_noise else 0.01  # a click can widen a cavity severalfold
    np.testing.assert_allclose(table.shrink[:999], direct.shrink, rtol, atol=1e-2)


@smooth_cases
@pytest.mark.parametrize("intensity", [0.45, 0.6])
def test_information_is_the_variance_of_the_score(case, intensity):
    drawn = case.draw(np.full(100_000, intensity), np.random.default_rng(2))
    readings, counts = np.unique(drawn, return_counts=True)
    near = intensity + np.array([-1e-6, 1e-6])
    scores = np.concatenate([np.diff(np.log(case.chance(y, near))) / 2e-6 for y in readings])
    information = case.detector.information(np.array([intensity]), LEVEL, case.noise)
    assert information[0] == pytest.approx(np.average(scores**2, weights=counts), rel=0.03)


@pytest.mark.parametrize("name", ["comparator", "quantiser", "photon", "photon, no dark"])
@both_fields
def test_mean_readings_and_centroids_match_monte_carlo(name, is_complex):
    case, rng, law = CASES[name], np.random.default_rng(3), IntensityModel(is_complex, 0.8)
    detector, intensity = case.detector, 0.8 * np.abs(normal(rng, 100_000, is_complex)) ** 2
    drawn = case.draw(intensity, rng)
    slack = 0.005 * np.ptp(detector.outcomes)
    assert detector.mean_reading(law, LEVEL) == pytest.approx(drawn.mean(), abs=slack)
    assert detector.expected(intensity, LEVEL).mean() == pytest.approx(drawn.mean(), abs=0.01)
    means = [intensity[drawn == y].mean() for y in detector.outcomes]
    np.testing.assert_allclose(detector.centroids(detector.outcomes, LEVEL, law), means, rtol=0.03)


@both_fields
@pytest.mark.parametrize("count", [2, 256])
def test_lloyd_max_edges_lie_halfway_between_their_bins_means(count, is_complex):
    edges, law = lloyd_max(count, is_complex), stats.expon() if is_complex else stats.chi2(1)
    bounds = np.concatenate([[0], edges, [np.inf]])
    for j in {0, count - 2}:
        means = [law.expect(lb=bounds[i], ub=bounds[i + 1], conditional=True) for i in (j, j + 1)]
        assert edges[j] == pytest.approx(np.mean(means), abs=0.01 * np.diff(means)[0])
