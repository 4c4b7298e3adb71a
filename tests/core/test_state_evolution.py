"""State evolution, against a literal recursion, sampling, and values that are known exactly."""

import numpy as np
import pytest
from scipy.special import ndtr

from bpr_cli.core.analysis.reading_information import Channel
from bpr_cli.core.analysis.state_evolution import StateEvolution, _sparse_odds
from bpr_cli.core.detectors.comparator import Comparator
from bpr_cli.core.detectors.photon import Photon
from bpr_cli.core.detectors.quantiser import Quantiser
from bpr_cli.core.instruments.matrix import ComplexGaussian, Gaussian
from bpr_cli.core.simulation.evaluation import evaluate
from bpr_cli.core.simulation.prediction import Theory
from bpr_cli.core.simulation.scenario import Scenario
from bpr_cli.core.simulation.signals import SignalFile, Sparse, Sphere
from bpr_cli.core.simulation.thresholds import Dithered, Equiprobable, Fixed, Quantile
from bpr_cli.core.solvers.bayes import Bayes
from bpr_cli.core.vectors import gaussian, intensity

IRREGULAR = np.sort(np.random.default_rng(0).random(50) * 3)


def scenario(**parts):
    return Scenario(
        0, **{"signal": Sphere(), "sensing": Gaussian(), "threshold": Equiprobable()} | parts
    )


def literal(alpha, edges, flip=0.0):
    """The recursion as it is written, for a real signal and noise-free edges, a row per level."""
    radii = np.sqrt(np.pad(edges, [(0, 0), (1, 1)], constant_values=(0, 1e4)))[..., None]
    q, grid = 0.5, np.arange(0.004, 6, 0.008)  # the integrand is even
    for _ in range(30):
        omega, s = np.sqrt(q) * grid, np.sqrt(1 - q)
        a, b = (radii - omega) / s, (-radii - omega) / s
        Z = flip + (1 - 2 * flip) * np.diff(ndtr(a) - ndtr(b), axis=1)
        slope = (1 - 2 * flip) * np.diff(np.exp(-b * b / 2) - np.exp(-a * a / 2), axis=1) / s
        told = (slope**2 / (2 * np.pi) / (Z + 1e-14)).sum(axis=1).mean(axis=0)
        r = alpha * np.average(told, weights=np.exp(-(grid**2) / 2))
        q = r / (1 + r)
    return 10 * np.log10(1 + r)


@pytest.mark.parametrize(
    ("parts", "alpha", "edges", "flip"),
    [
        ({}, 3, [[0.45494]], 0),
        ({"threshold": Fixed(value=0.1)}, 20, [[0.1]], 0),
        ({"threshold": Quantile(level=0.6827)}, 6, [[1.0]], 0),
        ({"detector": Comparator(flip=0.05)}, 10, [[0.45494]], 0.05),
        ({"threshold": Dithered(low=0.2, high=2.2)}, 10, np.linspace(0.225, 2.175, 40)[:, None], 0),
        ({"detector": Quantiser(edges=[0.1, 0.5, 1.3])}, 6, [[0.1, 0.5, 1.3]], 0),
        ({"detector": Quantiser(edges=IRREGULAR)}, 2, [IRREGULAR], 0),
    ],
)
def test_the_fixed_point_is_that_of_the_literal_recursion(parts, alpha, edges, flip):
    best, blind = Theory().predict(scenario(**parts), alpha)
    assert best == blind == pytest.approx(literal(alpha, np.array(edges), flip), abs=0.05)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    ("detector", "level", "noise"),
    [(Comparator(), 0.7, 0.3), (Photon(gain=2.0, dark=0.04, frames=100), 0.5, 0.2)],
)
def test_the_information_is_the_mean_squared_score_of_drawn_readings(
    detector, level, noise, is_complex
):
    """Each score is a sum over a grid of amplitudes, with no use of the detector's moments."""
    rng, odds, count = np.random.default_rng(0), 9.0, 6000
    omega = np.abs(gaussian(rng, (count,), is_complex)) * np.sqrt(odds / (1 + odds))
    seen = intensity(omega + gaussian(rng, (count,), is_complex) / np.sqrt(1 + odds))
    seen += detector.takes_noise * noise * rng.standard_normal(count)
    readings = detector.draw(seen, level, rng)
    z = np.linspace(-4, 4, 41)
    z = (z[:, None] + 1j * np.linspace(0.25, 3.75, 8)).ravel() if is_complex else z
    u = omega[:, None] + z / np.sqrt((1 + odds) * (1 + is_complex))
    weight = detector.probability(readings[:, None], intensity(u), level, noise)[0]
    weight *= np.exp(-intensity(z) / 2)
    squares = (weight @ z.real / weight.sum(axis=1)) ** 2
    channel = Channel(detector, np.array([level]), np.ones(1), noise, 1.0, is_complex)
    error = squares.std() / np.sqrt(count)
    assert channel.information(np.array([odds]))[0] == pytest.approx(squares.mean(), abs=3 * error)


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_sparse_error_is_that_of_drawn_entries(is_complex):
    rng, density, r, k = np.random.default_rng(0), 0.1, 3.0, 1 + is_complex
    x = gaussian(rng, (400_000,), is_complex) * (rng.random(400_000) < density) / np.sqrt(density)
    y = x + gaussian(rng, x.shape, is_complex) / np.sqrt(r)
    null, slab = (
        share * v ** (-k / 2) * np.exp(-k * intensity(y) / (2 * v))
        for share, v in ((1 - density, 1 / r), (density, 1 / density + 1 / r))
    )
    error = intensity(slab / (null + slab) * y * r / (r + density) - x).mean()
    t, log_r = _sparse_odds(density, is_complex)
    assert 1 / (1 + np.exp(np.interp(np.log(r), log_r, t))) == pytest.approx(error, rel=0.02)


@pytest.mark.parametrize(("is_complex", "weak", "perfect"), [(False, 0.5, 1), (True, 1, 2)])
def test_a_fine_quantiser_has_the_thresholds_of_exact_intensities(is_complex, weak, perfect):
    """Recovery sets in at half a measurement per real unknown, and is complete at one."""
    parts = {"signal": Sphere(field="complex"), "sensing": ComplexGaussian()} if is_complex else {}
    theory, fine = Theory(), scenario(detector=Quantiser(bits=8), **parts)
    before, after, short, past = (
        theory.predict(fine, alpha).srer_db
        for alpha in (0.97 * weak, 1.05 * weak, 0.97 * perfect, 1.12 * perfect)
    )
    assert before == 0 < after and short < 15 < 25 < past


def test_a_blind_start_needs_the_same_readings_however_sparse_the_signal():
    # q = 0 turns unstable at P(1 − P)/(2tφ(t))², with t² the threshold and P = 1/2.
    t, theory, sparse = 0.67449, Theory(), scenario(signal=Sparse(n=256))
    onset = 0.25 / (2 * t * np.exp(-t * t / 2) / np.sqrt(2 * np.pi)) ** 2
    best, blind = theory.predict(sparse, 0.98 * onset)
    assert blind == 0 and best > 25
    assert theory.predict(sparse, 1.02 * onset).blind_srer_db > best
    assert theory.predict(scenario(), 0.98 * onset) == (0, 0)


@pytest.mark.parametrize(
    "parts",
    [
        {"sensing": ComplexGaussian(oversampling=10)},
        {"sensing": ComplexGaussian(), "signal": Sphere(n=32, field="complex"), "snr_db": 15},
    ],
)
def test_bayes_gets_what_is_predicted_under_complex_rows(parts):
    point = scenario(**parts)
    measured = [evaluate(point, Bayes(), trial, 0, False).values["srer_db"] for trial in range(12)]
    assert np.mean(measured) == pytest.approx(Theory().predict(point).srer_db, abs=1)


@pytest.mark.parametrize("scale", [1e-20, 1e20])
@pytest.mark.parametrize("detector", [Comparator(), Quantiser(), Photon()])
def test_the_signals_scale_does_not_matter(scale, detector):
    parts = {"detector": detector, "snr_db": 20 if detector.takes_noise else np.inf}
    scaled = scenario(signal=SignalFile(path=""), signal_data=np.full(64, scale), **parts)
    assert Theory().predict(scaled) == pytest.approx(Theory().predict(scenario(**parts)))


@pytest.mark.parametrize(
    "parts",
    [
        {"snr_db": -300},
        {"threshold": Fixed(value=1e299), "snr_db": 3},
        {"threshold": Fixed(value=1e-299)},
        {"detector": Photon(gain=1e-200, frames=33)},
        {"detector": Photon(gain=1e200, frames=3)},
    ],
)
def test_readings_that_tell_nothing_give_nothing(parts):
    theory = Theory()
    assert theory.predict(scenario(**parts)) == (0, 0)
    assert theory.design(scenario(**parts), 20).m is None


def test_a_short_signal_gets_a_threshold_that_still_fixes_its_norm():
    """At a threshold τ the error goes as exp(τ)·(1 + 1/(nτ)), which is least near τ = 1/√n."""
    for n in (64, 1024):
        design = Theory().design(scenario(signal=Sphere(n=n)), 50)
        assert design.best_value == pytest.approx(n**-0.5, rel=0.15)


def test_many_frames_need_few_outcomes_and_meet_the_fisher_information():
    detector, u = Photon(gain=1.0, frames=10**5), np.linspace(0.005, 8, 800)
    fisher = np.average(4 * u**2 * 10**5 / np.expm1(u**2), weights=np.exp(-(u**2) / 2))
    channel = Channel(detector, np.ones(1), np.ones(1), 0.0, 1.0, False)
    predicted = StateEvolution(channel, False).predict(1000).srer_db
    assert predicted == pytest.approx(10 * np.log10(1000 * fisher), abs=0.1)
    assert channel._outcomes[0].size < 200
