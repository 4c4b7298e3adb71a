"""The simulated problems, against their definitions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from bpr_cli.core.instruments import INSTRUMENTS, Gaussian, Masked
from bpr_cli.core.simulation.evaluation import evaluate
from bpr_cli.core.simulation.scenario import Scenario
from bpr_cli.core.simulation.signals import Image, Sinusoids, Sparse, Sphere, Tiling
from bpr_cli.core.simulation.thresholds import Adaptive, Dithered, Equiprobable, Fixed, Quantile
from bpr_cli.core.solvers import SOLVERS
from tests.core.problems import ALL_SOLVERS


def scenario(signal=None, sensing=None, threshold=None, snr_db=np.inf, data=None):
    parts = signal or Sphere(n=16), sensing or Gaussian(), threshold or Equiprobable()
    return Scenario(7, *parts, snr_db, data)


def draw(trial=0, repeat=0, **settings):
    block = next(scenario(**settings).blocks(trial, repeat))
    return block, np.abs(block.problem.operator.matrix() @ block.truth) ** 2


def test_signals_match_their_definitions():
    index = np.arange(64)
    paper = 1.5 * np.sin(4 * np.pi * index / 64) + 2.5 * np.cos(14 * np.pi * index / 64)
    assert scenario(Sinusoids()).truth(3) == pytest.approx(paper / np.linalg.norm(paper))
    x = scenario(Sparse(nonzeros=5, field="complex")).truth(0)
    assert (np.count_nonzero(x.imag), np.linalg.norm(x)) == (5, pytest.approx(1))


@settings(derandomize=True, database=None, deadline=None)
@given(st.integers(1, 20), st.integers(1, 20), st.integers(1, 9))
def test_patches_are_squares_of_the_image_and_join_up_again(height, width, side):
    image, tiling = (
        np.arange(height * width).reshape(height, width),
        Tiling((height, width), (side, side)),
    )
    blocks = tiling.split(image)
    assert (blocks[0].reshape(side, side)[:height, :width] == image[:side, :side]).all()
    assert (tiling.join(blocks) == image).all()


@pytest.mark.parametrize(
    "name", ["gaussian", "complex-gaussian", "masked-fourier", "oversampled-fourier"]
)
def test_the_layout_foretells_the_problem_and_half_the_bits_are_set(name):
    sensing = INSTRUMENTS.find(name)(oversampling=200)
    block, intensities = draw(sensing=sensing)
    assert block.problem.layout == scenario(sensing=sensing).layout
    assert ((intensities > block.problem.thresholds) == (block.problem.bits > 0)).all()
    assert block.problem.bits.mean() == pytest.approx(0, abs=0.06)


def test_the_papers_threshold():
    assert draw()[0].problem.thresholds == pytest.approx(0.45494, abs=1e-5)


def test_no_threshold_sits_on_a_pair_of_equal_fourier_intensities():
    for trial in range(20):
        block, intensities = draw(trial, sensing=Masked())
        assert np.abs(intensities / block.problem.thresholds - 1).min() > 1e-10


@pytest.mark.parametrize("sensing", [Gaussian(oversampling=500), Masked(oversampling=500)])
def test_a_quantile_leaves_its_share_below(sensing):
    block, _ = draw(sensing=sensing, threshold=Quantile(level=0.2))
    assert np.mean(block.problem.bits < 0) == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize(("spacing", "median"), [("linear", 5.05), ("log", 1)])
def test_dithered_levels_cover_their_range(spacing, median):
    dithered = Dithered(low=0.1, high=10, spacing=spacing)
    levels = draw(sensing=Gaussian(oversampling=500), threshold=dithered)[0].problem.thresholds
    assert 0.1 <= levels.min() < 0.12 and 9.9 < levels.max() <= 10
    assert np.median(levels) == pytest.approx(median, rel=0.1)


def test_noise_has_the_stated_snr_and_comes_before_the_comparator():
    block, intensities = draw(sensing=Gaussian(oversampling=2000), snr_db=10)
    assert np.mean(intensities**2) / block.noise_std**2 == pytest.approx(10)
    flipped = (intensities > block.problem.thresholds) != (block.problem.bits > 0)
    expected = norm.cdf(-np.abs(intensities - block.problem.thresholds) / block.noise_std)
    assert flipped.mean() == pytest.approx(expected.mean(), abs=0.01)


def test_noise_levels_and_repeats_share_the_signal_and_matrix_and_trials_do_not():
    (clean, u), (noisy, v), (again, w) = draw(), draw(snr_db=0), draw(repeat=1, snr_db=0)
    assert (u == v).all() and (u == w).all()
    assert (noisy.problem.bits != again.problem.bits).any()
    assert (draw(trial=1)[0].truth != clean.truth).all()


def test_the_bound_uses_the_thresholds_that_were_applied():
    solver = SOLVERS.find("twf")(iterations=1)
    fixed, adaptive = (
        evaluate(scenario(threshold=threshold, snr_db=30), solver, 0, 0, False).values[
            "crb_srer_db"
        ]
        for threshold in (Equiprobable(), Adaptive())
    )
    assert adaptive > fixed + 5


def test_the_true_noise_reaches_a_solver_only_on_request():
    noisy, ml = scenario(snr_db=10), SOLVERS.find("ml")
    known, estimated = (
        evaluate(noisy, ml(noise_std=word), 0, 0, False).values for word in ("known", "auto")
    )
    assert (known["noise_source"], estimated["noise_source"]) == ("known", "estimated")
    assert known["solver_noise_std"] == pytest.approx(known["noise_std"])
    assert estimated["solver_noise_std"] != pytest.approx(known["noise_std"])


def test_an_image_with_black_patches_and_ragged_edges():
    image = np.add.outer(np.arange(13.0), np.arange(14.0)) * 5 + 60
    image[:4, :8] = 0
    patched = scenario(Image(patch=4), data=image)
    found = evaluate(patched, SOLVERS.find("bayes")(), 0, 0, trace=True)
    assert not found.estimate[:4, :8].any()
    psnr = 20 * np.log10(255 * np.sqrt(image.size) / np.linalg.norm(found.estimate - image))
    assert found.values["psnr_db"] == pytest.approx(psnr) and psnr > 28
    assert found.trace[-1, :2] == pytest.approx(
        [found.values["srer_db"], found.values["consistency"]]
    )


@pytest.mark.parametrize("level", [1e-30, 1e30])
@pytest.mark.parametrize("solver", list(map(SOLVERS.find, ALL_SOLVERS)))
def test_constant_bits_are_flagged_and_give_no_nan(solver, level):
    values = evaluate(
        scenario(threshold=Fixed(value=level)), solver(iterations=5), 0, 0, True
    ).values
    assert values["status"] == "constant_bits"
    assert np.isfinite([values["srer_db"], values["srer_scaled_db"], values["consistency"]]).all()
