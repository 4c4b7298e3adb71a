from copy import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom, norm, truncnorm

from bpr_cli import Photon, Quantiser, load_instrument, solve
from bpr_cli.core.detectors.comparator import COMPARATOR, Comparator
from bpr_cli.core.detectors.linear import Linear
from bpr_cli.core.inference.solver import run_solver
from bpr_cli.core.instruments.fpm.calibration import SIZE, Calibration
from bpr_cli.core.instruments.fpm.descent import PupilSlopes
from bpr_cli.core.instruments.fpm.fit import Fit
from bpr_cli.core.instruments.fpm.frame_report import FrameReport
from bpr_cli.core.instruments.fpm.likelihood import Bins, Counts
from bpr_cli.core.instruments.fpm.priors import FlatnessPrior, SpectralPrior
from bpr_cli.core.instruments.fpm.stack import Stack
from bpr_cli.core.solvers.fpm import Fpm
from bpr_cli.core.solvers.qfp import Qfp
from bpr_cli.core.vectors import gaussian, srer_db
from tests.microscope.instrument import cut, intensities, microscope, problem, specimen
from tests.microscope.slides import photographed, scene

DETECTORS = COMPARATOR, Quantiser(edges=[0.6, 1, 1.5]), Photon(gain=1, frames=300), Linear()
QUICK = Fpm(refine=False, iterations=30)


def solved(solver, case):
    return run_solver(solver, case, np.random.default_rng(0))


def report_of(outcome):
    return FrameReport(outcome.last, np.zeros(outcome.last.fit.held.size, bool))


def read(operator, light, detector):
    levels = light.mean(axis=(1, 2))
    readings = detector.draw(light, levels[:, None, None], np.random.default_rng(0))
    return problem(operator, readings, levels, detector)


def test_a_bin_has_the_probability_of_a_normal_amplitude():
    low, high = np.array([[0, 0.7, 1.0], [0.7, 1.0, np.inf]])
    amplitudes = np.linspace(0, 2, 41, dtype=np.float32)[:, None]
    p, _ = Bins.between(low, high).probability(amplitudes, 0.2)
    expected = np.diff(norm.cdf([-np.inf, 0.7, 1, np.inf], amplitudes, 0.2))
    np.testing.assert_allclose(p, expected, atol=5e-4)
    means = truncnorm.mean([-np.inf, -1, 0.5], [-1, 0.5, np.inf], 0.9, 0.2)
    np.testing.assert_allclose(Bins.between(low, high).centroids(0.9, 0.2), means, atol=2e-3)


def test_counts_without_an_error_follow_the_binomial_law():
    amplitudes, clicks = np.linspace(0.1, 2, 9, dtype=np.float32), np.arange(9.0)
    counts = Counts.of(Photon(gain=1, dark=0.01, frames=8), clicks, np.full(9, 0.5))
    expected = binom.pmf(clicks, 8, 1 - np.exp(-0.5 * amplitudes**2 - 0.01))
    np.testing.assert_allclose(counts.probability(amplitudes, 0.0)[0], expected, rtol=1e-4)


@pytest.mark.parametrize("detector", DETECTORS[:3], ids=lambda detector: detector.name)
def test_every_slope_matches_finite_differences(detector):
    operator, rng = microscope(defocus=20e-6), np.random.default_rng(0)
    stack = Stack.of(read(operator, intensities(operator, specimen()), detector))
    units = Calibration(rim=0.15).units(stack.optics)
    calibration = Calibration(0.1 * units * rng.standard_normal(SIZE), 0.15, backgrounds=True)
    fit = Fit(stack, rng.random(stack.live.shape) < 0.1, np.arange(25), calibration)
    slopes = PupilSlopes(fit)
    _, gradient, by_frame = fit.evaluate(slopes.add)

    def central(name, change):
        costs = []
        for sign in (1, -1):
            other = copy(fit)
            if name == "corrections":
                other.correct(calibration.corrections + sign * change)
            else:
                setattr(other, name, getattr(fit, name) + sign * change)
            costs.append(other.evaluate()[0])
        return (costs[0] - costs[1]) / 2

    change = (0.02 * fit.spectrum * gaussian(rng, fit.spectrum.shape, True)).astype(np.complex64)
    assert central("spectrum", change) == pytest.approx(np.vdot(gradient, change).real, rel=0.03)
    for name, slope in zip(("log_gains", "backgrounds"), by_frame, strict=True):
        change = 0.005 * np.sign(slope) * (fit.backgrounds != 0)
        assert central(name, change) == pytest.approx(slope @ change, rel=0.03)
    information = fit.windows.coverage(fit.curvatures()[0])
    for prior in (SpectralPrior(fit, information), FlatnessPrior(fit)):
        change = 0.1 * np.abs(fit.spectrum) * gaussian(rng, gradient.shape, True)
        ahead, behind = (prior.add(fit.spectrum + c, gradient) for c in (change, -change))
        prior.add(fit.spectrum, slope := np.zeros_like(gradient))
        assert (ahead - behind) / 2 == pytest.approx(np.vdot(slope, change).real, rel=0.01)
    expected = slopes.total() * units
    found = np.array([central("corrections", 0.004 * row) for row in np.diag(units)]) / 0.004
    np.testing.assert_allclose(found, expected, rtol=0.05, atol=0.02 * np.abs(expected).max())


def test_the_baseline_is_the_published_sweep():
    operator = microscope({"rows": 3, "columns": 3}, (8, 8), upsampling=2)
    bits, levels = cut(intensities(operator, specimen(side=16)))
    frames = operator.matrix().reshape(9, 64, -1)
    x = np.full(256, np.sqrt(levels[0]), complex)
    for sweep in range(3):
        for A, y, tau in zip(frames, bits.reshape(9, -1), levels, strict=True):
            u = A @ x
            size = np.sqrt(np.where(y > 0, 1.5, 0.5) * tau)
            # The uniform start lies on the first frame's threshold, where no bit is wrong.
            wrong = y * (np.abs(u) ** 2 - tau) < -1e-9
            x += 0.95**sweep * np.linalg.pinv(A, 1e-6) @ (wrong * (size * u / np.abs(u) - u))
    assert srer_db(solved(Qfp(iterations=3), problem(operator, bits, levels)).x, x) > 60


def test_fpm_beats_the_baseline_and_refines_nothing_of_a_true_instrument():
    operator, x = microscope(defocus=-20e-6), specimen()
    case = problem(operator, *cut(intensities(operator, x)))
    ours, baseline = solved(Fpm(), case), solved(Qfp(), case)
    assert srer_db(ours.x, x.ravel()) > srer_db(baseline.x, x.ravel()) + 3
    assert report_of(ours).changes == {}


def test_fpm_finds_how_the_instrument_differs_from_its_description():
    seven = {"rows": 7, "columns": 7}
    stated, x = microscope(seven), specimen(1)
    true = microscope(seven | {"offset_x": 9e-4, "offset_y": -5e-4, "rotation": 3}, defocus=3e-5)
    gains = np.exp(0.15 * np.random.default_rng(0).standard_normal(49))
    case = problem(stated, *cut(intensities(true, x) * gains[:, None, None]))
    outcome = solved(Fpm(iterations=40), case)
    found = report_of(outcome).changes
    assert (found["offset_x"], found["offset_y"]) == pytest.approx((9e-4, -5e-4), abs=1e-4)
    assert found["rotation"] == pytest.approx(3, abs=0.4)
    assert found["defocus"] == pytest.approx(3e-5, abs=3e-6)
    assert np.corrcoef(report_of(outcome).gains, gains)[0, 1] > 0.9
    assert srer_db(outcome.x, x.ravel()) > 22


@pytest.mark.parametrize(("detector", "unit"), list(zip(DETECTORS, [1e-30, 1e25] * 2, strict=True)))
def test_fpm_takes_every_detector_at_any_scale(detector, unit):
    operator, x = microscope(), specimen() * unit
    outcome = solved(QUICK, read(operator, intensities(operator, x), detector))
    assert outcome.iterations <= 30 and srer_db(outcome.x, x.ravel()) > 24


def test_total_variation_sharpens_a_flat_object_past_the_band_limit():
    operator = microscope()
    x = np.where(np.abs(specimen()) > 1.1, 1.0, 0.4) + 0j
    case = problem(operator, *cut(intensities(operator, x)))
    plain, tv = (
        solved(Fpm(refine=False, iterations=30, prior=prior), case).x for prior in ("none", "tv")
    )
    assert srer_db(tv, x.ravel()) > srer_db(plain, x.ravel()) + 1


def operator_of(slide):
    return load_instrument({"sensing": slide.sensing}).instrument.for_frames(slide.frames.shape[1:])


def test_a_photographed_slide_gains_from_open_edges_and_from_every_bit():
    slide = photographed(32, 7, upsampling=2)
    operator, frames = operator_of(slide), slide.frames
    bits, medians = cut(frames)
    edges = np.quantile(frames, np.arange(1, 8) / 8, axis=(1, 2)).T
    bins = np.array(list(map(np.searchsorted, edges, frames)), float)
    three = problem(operator, bins, medians, Quantiser(edges=np.arange(1.0, 8)))
    cases = [
        problem(replace(operator, calibration=Calibration(is_periodic=True)), bits, medians),
        problem(operator, bits, medians),
        replace(three, frame_edges=edges / medians[:, None]),
        read(operator, frames, Linear(saturation=3)),
    ]
    periodic, *details = (slide.detail(solved(QUICK, case).x) for case in cases)
    assert periodic + 3 < details[0] < min(details[1:]) - 1 and details[0] > 7


def test_the_curvature_of_the_light_is_taken_out_of_the_phase():
    slide = photographed(
        64, 5, upsampling=2, slide=lambda side: np.abs(specimen(side=side)), height=0.042
    )
    x = solved(QUICK, read(operator_of(slide), slide.frames, Linear())).x
    # The light's own phase has a deviation of 0.17 here.
    assert np.angle(x).std() < 0.08


def test_the_brightness_of_a_faint_slide_does_not_run_away():
    slide = photographed(64, 7, upsampling=2, slide=lambda side: 1 + 0.2 * np.abs(scene(side)))
    x = solved(QUICK, problem(operator_of(slide), *cut(slide.frames))).x
    assert np.abs(x).std() == pytest.approx(np.abs(slide.truth).std(), rel=0.5)


def test_what_is_stated_of_the_detector_and_the_holdout_changes_the_result():
    operator = microscope({"rows": 3, "columns": 3, "pitch": 7.5e-3}, (16, 16))
    light = intensities(operator, specimen(side=48))
    bits, clicks = read(operator, light, COMPARATOR), read(operator, light, Photon(gain=1))
    pairs = [
        (QUICK, bits),
        (QUICK, replace(bits, holdout=0.3)),
        (QUICK, replace(bits, detector=Comparator(flip=0.1))),
        (QUICK.model_copy(update={"noise_std": 0.01}), bits),
        (QUICK, clicks),
        (QUICK, replace(clicks, detector=Photon(gain=1, dark=0.1))),
    ]
    assert len({solved(*pair).x.tobytes() for pair in pairs}) == len(pairs)


def bar(side):
    slide = np.ones((side, side), complex)
    slide[side // 2 - 50 : side // 2 + 50, side // 2 - 14 : side // 2 + 14] = 0
    return slide


def test_a_chrome_bar_on_clear_glass_comes_out_opaque():
    case = photographed(side=48, leds=7, slide=bar)
    scope = load_instrument({"sensing": case.sensing})
    amplitude = np.abs(
        solve(scope, case.frames, binarise="intensities", refine=False, check=False).x
    )
    assert amplitude[case.truth == 0].mean() < 0.3 * amplitude[case.truth == 1].mean()
