"""What whole images rest on: the histogram of the likelihood, threads, and total variation."""

import numpy as np
import pytest
from scipy import fft
from scipy.sparse.linalg import LinearOperator
from skimage.data import camera

from bpr_cli import Comparator, Photon, Quantiser, solve
from bpr_cli.core.inference.likelihood import Likelihood
from bpr_cli.core.operators import layout
from bpr_cli.core.operators.fourier import MaskedFourier
from bpr_cli.core.priors import ROUNDING, total_variation
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import srer_db
from tests.core.problems import measure, normal


def phase_masks(rng, count, side):
    return MaskedFourier(np.exp(2j * np.pi * rng.random((count, side, side))))


@pytest.mark.parametrize("detector", [Comparator(), Quantiser(edges=[0.5, 2]), Photon(frames=2)])
@pytest.mark.parametrize("flip", [0, 0.01])
def test_the_histogram_gives_the_cost_of_every_row_on_any_number_of_threads(detector, flip):
    rng = np.random.default_rng(0)
    A, x = phase_masks(rng, 10, 128), normal(rng, 128**2) / 128
    u, levels = A.forward(x), np.ones(A.shape[0])
    readings = detector.draw(np.abs(u + 0.1 * normal(rng, u.size, True)) ** 2, levels, rng)
    problem = Problem(A, readings, levels, "real", (128, 128), detector)
    counted, direct = Likelihood(problem, None), Likelihood(problem, None)
    direct._histogram = None
    found, exact = (each.cost(u.copy(), 0.1, flip, 0.1) for each in (counted, direct))
    assert found[0] != exact[0] and found[0] == pytest.approx(exact[0], rel=1e-4)
    assert srer_db(found[1], exact[1]) > 40
    assert found[2:] == pytest.approx(exact[2:], rel=0.02, abs=1e-3 * exact[0])
    with fft.set_workers(2):
        assert (counted.cost(u.copy(), 0.1, flip, 0.1)[1] == found[1]).all()


def test_single_precision_is_the_same_map():
    rng = np.random.default_rng(1)
    masks = np.exp(2j * np.pi * rng.random((3, 128, 128)))  # padded rows, in groups of 2 and 1
    A, x, u = MaskedFourier(masks), normal(rng, 128**2), normal(rng, masks.size, True)
    assert srer_db(A.forward(x), np.fft.fft2(masks * x.reshape(128, 128)).ravel()) > 250
    assert np.vdot(u, A.forward(x)) == pytest.approx(np.vdot(A.adjoint(u), x))
    assert A.single().forward(x).dtype == np.complex64
    assert srer_db(A.single().forward(x), A.forward(x)) > 120
    assert srer_db(A.single().adjoint(u), A.adjoint(u)) > 120


@pytest.mark.parametrize("shape", [(9,), (5, 7)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_total_variation_and_its_gradient(shape, is_complex):
    rng = np.random.default_rng(2)
    x, direction = normal(rng, shape, is_complex), normal(rng, shape, is_complex)
    steps = [np.diff(x, axis=i, append=x.take([-1], i)) for i in range(x.ndim)]
    cost, gradient = total_variation(x)
    assert cost == pytest.approx(
        np.sum(np.hypot(np.linalg.norm(steps, axis=0), ROUNDING) - ROUNDING)
    )
    change = total_variation(x + 1e-6 * direction)[0] - total_variation(x - 1e-6 * direction)[0]
    assert np.vdot(gradient, direction).real == pytest.approx(change / 2e-6, rel=1e-5)


@pytest.mark.parametrize(("is_complex", "masks"), [(False, 3), (True, 6)])
def test_tv_gains_on_an_image_behind_a_users_operator(is_complex, masks):
    image = camera().reshape(64, 8, 64, 8).mean(axis=(1, 3)) / 255
    x = image * np.exp(2j * image.T) if is_complex else image
    own = phase_masks(np.random.default_rng(3), masks, 64)
    A, problem = (
        LinearOperator(own.shape, own.forward, own.adjoint, dtype=complex),
        measure(own, x).problem,
    )
    arguments = A, problem.bits, problem.thresholds
    plain = solve(*arguments, "ml", field=problem.field)
    result = solve(*arguments, prior="tv", shape=(64, 64), field=problem.field)
    assert result.solver == "ml" and srer_db(result.x, x.ravel()) > srer_db(plain.x, x.ravel()) + 8


def test_tv_costs_little_on_a_signal_that_is_no_image():
    rng = np.random.default_rng(4)
    case = measure(phase_masks(rng, 10, 32), normal(rng, (32, 32)))
    assert case.srer("bayes", prior="tv") > case.srer("ml") - 1


def test_tv_heeds_starts():
    """With a bit per pixel the readings' own fit may be noise. Here the uniform start is needed."""
    case = measure(phase_masks(np.random.default_rng(1), 1, 64), camera()[::8, ::8] / 255)
    assert case.srer("ml", prior="tv", starts=2) > case.srer("ml", prior="tv", starts=1) + 3


def test_held_out_rows_take_their_copies_along():
    rng = np.random.default_rng(5)
    problem = measure(MaskedFourier(rng.integers(0, 2, (20, 64)) * 1.0), normal(rng, 64)).problem
    held = problem.held_out(0.2, rng).reshape(20, 64)
    assert held.mean() == pytest.approx(0.2, abs=0.05) and (held[:, 1:] == held[:, :0:-1]).all()


@pytest.mark.parametrize("options", [{"name": "altmin"}, {"name": "bayes", "prior": "smooth"}])
def test_missing_rows_need_no_matrix(options, monkeypatch):
    rng = np.random.default_rng(6)
    A, x = phase_masks(rng, 12, 8), camera()[::64, ::64] / 255
    keep = rng.random(A.shape[0]) > 0.2
    formed = measure(A.matrix()[keep], x).solve(**options)
    monkeypatch.setattr(layout, "SMALL_ENTRIES", 0)
    some = A.rows(keep)
    some.matrix = None
    assert srer_db(measure(some, x).solve(**options).x, formed.x) > srer_db(formed.x, x.ravel()) + 6
