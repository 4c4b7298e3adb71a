"""Readings that are stuck, inverted, masked or marked dead, and signals that mislead."""

import numpy as np
import pytest

from bpr_cli import Photon, solve
from bpr_cli.core.vectors import srer_db
from experiments.bench.trust import outcomes
from tests.solve.test_command import outcome


def draw(seed, m=320, n=16):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((m, n)), rng.standard_normal(n)
    intensities = (A @ x) ** 2
    return A, intensities, float(np.median(intensities)), x


@pytest.mark.parametrize("stuck_at", [True, False])
@pytest.mark.parametrize("solver", ["auto", "ml"])
def test_a_stuck_run_is_named_and_set_aside(stuck_at, solver):
    for seed in range(4):
        A, intensities, tau, _ = draw(seed)
        y = 1.0 * (intensities > tau)
        y[:3], y[100:164], y[[99, 164]] = np.nan, stuck_at, not stuck_at
        result = solve(A, y, tau, solver)
        assert (result.set_aside, result.dead_readings) == (64, 3)
        assert f"101 to 164 (all {'+1' if stuck_at else '-1'})" in result.notices[0]
        y[100:164] = np.nan
        assert (result.x == solve(A, y, tau, solver).x).all()


def test_several_runs_and_those_of_a_photon_counter_are_found():
    A, intensities, tau, x = draw(0, m=640)
    clicks = np.random.default_rng(0).binomial(8, 1 - np.exp(-intensities / tau))
    clicks[40:70], clicks[400:440] = 8, 0
    result = solve(A, clicks, detector=Photon(gain=1 / tau, frames=8))
    assert 70 <= result.set_aside <= 76 and result.trusted and srer_db(result.x, x) > 25


@pytest.mark.parametrize("noise", [0, 0.5])
@pytest.mark.parametrize("sorted_rows", [80, 320])
def test_runs_that_the_matrix_explains_are_kept(sorted_rows, noise):
    for seed in range(4):
        A, intensities, tau, _ = draw(seed)
        order = np.append(np.argsort(intensities[:sorted_rows]), np.arange(sorted_rows, 320))
        noisy = intensities + noise * tau * np.random.default_rng(seed).standard_normal(320)
        result = solve(A[order.astype(int)], noisy[order.astype(int)] > tau, tau)
        assert not result.set_aside and result.trusted


@pytest.mark.parametrize("quantile", [0.3, 0.5, 0.7])
def test_inverted_bits_are_named_as_such_and_shuffled_ones_are_not(quantile):
    for seed in range(3):
        A, intensities, _, x = draw(seed)
        tau = np.quantile(intensities, quantile)
        result = solve(A, intensities <= tau, tau)
        assert result.trusted is False and "look inverted" in result.warnings[0]
        assert srer_db(solve(A, intensities <= tau, tau, invert=True).x, x) > 20
        assert "inverted" not in " ".join(solve(A, intensities[::-1] > tau, tau).warnings)


@pytest.mark.parametrize("matrix", ["0/1", "±1"])
def test_a_few_entries_under_binary_patterns_do_not_mislead(matrix):
    plain = {"n": 32, "oversampling": 20, "quantile": 0.5, "snr_db": np.inf, "flip": 0}
    rows = outcomes(range(12), matrix=matrix, signal="sparse", **plain)
    assert not (rows.trusted & (rows.forecast - rows.srer > 5)).any()
    assert outcomes(range(6), matrix=matrix, signal="gaussian", **plain).trusted.all()


def test_markers_and_masks_are_set_aside_as_nan_is(bpr):
    A, intensities, _, _ = draw(0)
    counts, dead = (100 * intensities).astype(int), np.arange(320) % 10 == 3
    np.savez(bpr.folder / "p.npz", A=A, y=np.where(dead, 7, counts), bad=dead)
    common = "solve", "p.npz", "--binarise", "intensities", "--strict", "--out"
    assert "marks 32 of 320" in bpr(*common, "masked", "--mask", "p.npz:bad").stderr
    for dtype, marker in ("uint32", 2**32 - 1), ("int32", -1):
        np.save(bpr.folder / "marked.npy", np.where(dead, marker, counts).astype(dtype))
        assert "taken as dead" in bpr(*common, dtype, "--bits", "marked.npy").stderr
    with_nan = solve(A, np.where(dead, np.nan, counts), binarise="intensities")
    for name in ("masked", "uint32", "int32"):
        assert (outcome(bpr, name)[0] == with_nan.x).all()


def test_strict_tells_an_untrusted_result_by_its_exit_status(bpr):
    A, intensities, tau, _ = draw(0)
    np.savez(bpr.folder / "p.npz", A=A, y=255 * (intensities <= tau), tau=tau)
    assert "--set invert=true" in bpr("solve", "p.npz", "--strict", "--out", "o", status=3).stderr
    assert outcome(bpr)[1]["trusted"] is False
    bpr("solve", "p.npz", "--strict", "--set", "invert=true", "--out", "good")


def test_workers_set_aside_a_row_that_is_stuck_through_the_columns_and_agree_with_python(bpr):
    A, rng = draw(0)[0], np.random.default_rng(1)
    A[50] *= 0.01  # always dark, and rightly so
    y = (A @ rng.standard_normal((16, 24))) ** 2 > 7
    y[[6, 200]] = [[True], [False]]
    np.savez(bpr.folder / "p.npz", A=A, y=y, tau=7)
    assert "stuck: rows 7, 201, counting" in bpr("solve", "p.npz", "-j", 2, "--out", "o").stderr
    estimates, details = outcome(bpr)
    assert (details["set_aside"], details["dead_readings"]) == (48, 0)
    rest = np.where(np.isin(np.arange(320), [6, 200]), np.nan, y.T)
    np.testing.assert_array_equal(estimates.T, [solve(A, bits, 7).x for bits in rest])


def test_a_pixel_that_is_stuck_behind_masks_is_set_aside(bpr):
    rng = np.random.default_rng(2)
    masks = np.exp(2j * np.pi * rng.random((24, 6, 8)))
    frames = np.abs(np.fft.fft2(masks * rng.random((6, 8)))) ** 2 > 11
    frames[:, 2, 4] = True
    np.savez(bpr.folder / "p.npz", masks=masks, frames=frames)
    bpr.write("i.yaml", "sensing: {kind: masked-fourier, masks: 'p.npz:masks'}")
    flags = "--bits", "p.npz:frames", "--threshold", 11, "--set", "field=real"
    assert "stuck: pixel (3, 5)" in bpr("solve", "--instrument", "i.yaml", *flags).stderr
