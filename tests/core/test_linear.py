"""The detector without quantisation."""

import numpy as np
import pytest
from scipy import integrate, stats

from bpr_cli import InputError, Linear, Problem, solve
from bpr_cli.core.analysis.bound import least_error
from bpr_cli.core.detectors.base import AmplitudeNoise
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.operators.base import Dense
from bpr_cli.core.vectors import align, energy, srer_db
from tests.core.problems import Case, normal, unit

LEVEL, NOISE = 0.5, 0.1
CLIPPING = Linear(saturation=2)


def record(seed, snr_db=20.0, is_complex=False, n=16):
    rng = np.random.default_rng(seed)
    A, x = normal(rng, (20 * n, n), is_complex), unit(normal(rng, n, is_complex))
    clean = np.abs(A @ x) ** 2
    noise_std = np.sqrt(np.mean(clean**2)) * 10 ** (-snr_db / 20)
    return A, x, clean + noise_std * rng.standard_normal(clean.size), noise_std


def stated_law(reading, intensity):
    law = stats.norm(intensity, NOISE)
    return law.sf(2 * LEVEL) if reading >= 2 else law.pdf(reading * LEVEL)


def test_the_law_is_the_stated_one_and_its_slopes_match_finite_differences():
    readings, intensity = np.array([-0.3, 0.4, 1.9, 2, 2]), np.array([0.1, 0.3, 1.1, 0.7, 1.2])
    log_p = CLIPPING.log_likelihood(readings, intensity, LEVEL, NOISE).log_p
    np.testing.assert_allclose(np.exp(log_p), list(map(stated_law, readings, intensity)))

    def score(di=0.0, dnoise=0.0, dsmoothing=0.0):
        noise, smoothing = np.sqrt(NOISE**2 + dnoise), AmplitudeNoise(0.2 * np.exp(dsmoothing))
        return CLIPPING.log_likelihood(readings, intensity + di, LEVEL, noise, smoothing)

    for name, slope in zip(("di", "dnoise", "dsmoothing"), score()[2:], strict=True):
        change = score(**{name: 1e-7}).log_p - score(**{name: -1e-7}).log_p
        np.testing.assert_allclose(slope, change / 2e-7, rtol=1e-5)


@pytest.mark.parametrize("reading", [-0.1, 0.9, 2.0])
def test_moments_match_quadrature(reading):
    mu, s = 0.7, 0.3
    u = np.linspace(-3, 3, 6001)
    mass, t = stats.norm.pdf(u, mu, s) * stated_law(reading, u * u), (u - mu) / s
    expected = [integrate.trapezoid(mass * weight, u) for weight in (1, t, t * t - 1)]
    found = CLIPPING.moments(np.array([reading]), np.array([mu]), s, LEVEL, NOISE)[:3, 0]
    np.testing.assert_allclose(found, expected, atol=0.01 * expected[0])


def test_information_and_mean_reading_match_monte_carlo():
    rng = np.random.default_rng(0)
    for intensity in (0.3, 1.0, 1.1):
        at = np.full(100_000, intensity)
        drawn = CLIPPING.draw(at + NOISE * rng.standard_normal(at.size), LEVEL, rng)
        slopes = CLIPPING.log_likelihood(drawn, at, LEVEL, NOISE).by_intensity
        assert CLIPPING.information(at[:1], LEVEL, NOISE) == pytest.approx(slopes.var(), rel=0.03)
    drawn = CLIPPING.draw(0.8 * rng.standard_normal(100_000) ** 2, LEVEL, rng)
    mean = CLIPPING.mean_reading(IntensityModel(False, 0.8), LEVEL)
    assert mean == pytest.approx(drawn.mean(), rel=0.01)


def test_ml_meets_the_bound():
    errors, bounds, detector = [], [], Linear(saturation=4)
    for A, x, y, noise_std in map(record, range(40)):
        problem = Problem(Dense(A), y, np.ones(y.size), "real", x.shape, detector)
        errors.append(energy(align(Case(problem, x, noise_std).solve("ml").x, x) - x))
        bounds.append(least_error(problem, x, noise_std))
    assert abs(10 * np.log10(np.mean(errors) / np.mean(bounds))) < 0.7


@pytest.mark.parametrize("name", ["ml", "auto"])
@pytest.mark.parametrize(("is_complex", "scale"), [(False, 1e-60), (True, 1e60)])
def test_readings_without_noise_give_the_signal_exactly_at_any_scale(name, is_complex, scale):
    A, x, y, _ = record(0, np.inf, is_complex, n=8)
    assert srer_db(solve(A, y * scale**2, solver=name, detector="linear").x / scale, x) > 150


@pytest.mark.parametrize("name", ["twf", "altmin", "phaselift"])
def test_the_baselines_take_the_readings_as_they_are(name):
    A, x, y, _ = record(0)
    assert (y < 0).any()
    assert srer_db(solve(A, y, solver=name, detector="linear").x, x) > 22


@pytest.mark.parametrize("snr_db", [0, 20])
def test_the_noise_is_learnt_and_the_result_trusted(snr_db):
    A, x, y, noise_std = record(1, snr_db, n=64)
    result = solve(A, y, detector="linear")
    assert result.trusted, result.warnings
    assert result.noise_std == pytest.approx(noise_std, rel=0.1)
    assert result.predicted_srer_db == pytest.approx(srer_db(result.x, x), abs=2)


def test_hot_pixels_do_no_harm():
    A, x, y, _ = record(2)
    y[::40] = 50
    assert srer_db(solve(A, y, detector="linear").x, x) > 28


def test_what_it_cannot_take_is_refused():
    A, _, y, _ = record(0)
    with pytest.raises(InputError, match="bpr cannot solve"):
        solve(A, y, solver="bpr", detector="linear")
    with pytest.raises(InputError, match="inf in position 1 is not a finite real number"):
        solve(A, np.append(np.inf, y[1:]), detector="linear")
