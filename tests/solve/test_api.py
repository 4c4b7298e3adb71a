"""bpr_cli.solve, and what it says about trust."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import bpr_cli
from bpr_cli import solve
from bpr_cli.core.checks.refits import Holdout
from bpr_cli.core.vectors import srer_db
from experiments.plugin.bpr_hinge import Hinge


def test_the_public_names():
    names = [
        "AdaptiveThresholds",
        "Comparator",
        "InputError",
        "Iterate",
        "Photon",
        "Problem",
        "Quantiser",
        "Result",
        "Solver",
        "run",
        "solve",
    ]
    names += ["Detector", "Instrument", "Linear", "Operator", "load_instrument"]
    assert {getattr(bpr_cli, name).__name__ for name in bpr_cli.__all__} == set(names)


def test_a_good_problem_is_solved_trusted_and_left_unchanged(problem):
    A, y, tau, x = problem
    A.flags.writeable = y.flags.writeable = False
    result = solve(A, y, tau)
    assert (result.solver, result.status, result.trusted, result.warnings) == (
        "bayes",
        "converged",
        True,
        (),
    )
    assert srer_db(result.x, x) > 24 and result.x.sum() >= 0
    assert result.predicted_srer_db == pytest.approx(srer_db(result.x, x), abs=5)
    assert result.consistency == np.mean(((A @ result.x) ** 2 > tau) == (y > 0))
    assert result.holdout_accuracy > 0.9 > 0.6 > result.holdout_baseline
    unchecked = solve(A, y, tau, check=False)
    assert (unchecked.x == result.x).all() and unchecked.trusted is None


def test_every_spelling_of_the_input_gives_the_same_estimate(problem):
    A, y, tau, _ = problem
    expected = solve(A, y, tau, "ml").x
    for arguments in (
        (A.tolist(), y > 0, np.full(400, tau)),
        (np.asfortranarray(A), (y > 0).astype(np.uint8)[:, None], np.array([[tau]])),
        (A.astype(complex), y.astype(np.int8)[None], tau),
        (sparse.csr_array(A), list(y), tau),
        (A, sparse.csr_array(y[:, None]), tau),
        (aslinearoperator(A), y, tau),
    ):
        assert solve(*arguments, solver="ML").x == pytest.approx(expected, abs=1e-6)


def test_dead_readings_are_left_out(problem):
    A, y, tau, _ = problem
    thresholds = np.full(400, tau)
    y[:7] = thresholds[:7] = np.nan
    result = solve(A, y, thresholds)
    assert result.dead_readings == 7
    assert result.x == pytest.approx(solve(A[7:], y[7:], tau).x)
    nullable = pd.Series(y > 0, dtype="boolean").mask(np.isnan(y))
    assert (solve(A, nullable, thresholds).x == result.x).all()


def test_without_a_threshold_the_direction_is_recovered(problem):
    A, y, _, x = problem
    result = solve(A, y)
    assert not result.scale_known and np.linalg.norm(result.x) == pytest.approx(1)
    assert srer_db(result.x, x / np.linalg.norm(x)) > 24


def test_complex_rows_take_no_conjugate_and_the_phase_follows_the_convention():
    rng = np.random.default_rng(2)
    A, x = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((600, 10), (10,)))
    estimate = solve(A, abs(A @ x) ** 2 > 30, 30).x
    assert srer_db(estimate, x) > 20
    assert np.angle(estimate[abs(estimate).argmax()]) == pytest.approx(0, abs=1e-12)
    assert solve(A, abs(A @ x.real) ** 2 > 15, 15, field="real").x.dtype == float


def test_a_solver_class_needs_no_registration(problem):
    A, y, tau, x = problem
    assert srer_db(solve(A, y, tau, Hinge, step=3).x, x) > 20


@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize("is_disguised", [False, True])
def test_unmasked_fourier_data_is_consistent_and_not_trusted(is_disguised, field):
    """With its columns shuffled, only independent starts can expose it."""
    rng = np.random.default_rng(0)
    A = np.fft.fft(np.eye(480)[:, rng.permutation(24) if is_disguised else range(24)], axis=0)
    intensities = abs(A @ rng.standard_normal(24)) ** 2
    tau = np.median(intensities) * 1.0001
    result = solve(A, intensities > tau, tau, field=field, check=is_disguised)
    assert result.consistency > 0.9 and result.trusted is False
    assert result.predicted_srer_db is None and "single out" in " ".join(result.warnings)


def test_each_doubt_gets_its_warning(problem):
    A, y, tau, x = problem
    repeated = A[:, [0, *range(11)]]
    for arguments, expected in (
        ((A[:30], y[:30]), "too few measurements"),
        ((repeated, (repeated @ x) ** 2 > tau), "rank-deficient (rank 11 of 12)"),
        ((A, y[::-1]), "no better than guessing"),
    ):
        result = solve(*arguments, tau)
        assert result.trusted is False and expected in " ".join(result.warnings)


def test_bad_conditioning_shows_in_the_forecast_or_else_in_a_warning(problem):
    A, _, _, x = problem
    A = A * np.geomspace(1, 1e-4, 12)
    tau = np.median((A @ x) ** 2)
    bayes, ml = (solve(A, (A @ x) ** 2 > tau, tau, name, check=True) for name in ("bayes", "ml"))
    assert bayes.predicted_srer_db < 6 and bayes.trusted is False
    assert "badly conditioned" in " ".join(ml.warnings)


def test_bits_that_only_follow_their_thresholds_are_not_trusted(problem):
    A, _, _, x = problem
    thresholds = np.geomspace(1e-3, 1e5, 400)
    result = solve(A, (A[::-1] @ x) ** 2 > thresholds, thresholds)
    assert result.holdout_baseline > 0.8 and result.trusted is False


def solve_at_quantile(A, x, quantile=0.5, **options):
    intensities = abs(A @ x) ** 2
    tau = np.quantile(intensities, quantile)
    return solve(A, intensities > tau, tau, check=True, **options)


def test_patterns_of_equal_sums_leave_the_contrast_open_unless_the_threshold_varies():
    rng = np.random.default_rng(0)
    A, x = rng.permuted(np.tile([0, 1], (640, 16)), axis=1), rng.random(32)
    result = solve_at_quantile(A, x)
    assert result.predicted_srer_db is None and "not its contrast" in result.warnings[0]
    levels = rng.permutation((A @ x) ** 2)
    varied = solve(A, (A @ x) ** 2 > levels, levels)
    assert varied.trusted and srer_db(varied.x, x) > 20
    assert solve_at_quantile(rng.integers(0, 2, A.shape), x).trusted


@pytest.mark.parametrize(("name", "expected"), [("altmin", "does not suit"), ("twf", "broke down")])
@pytest.mark.filterwarnings("error")
def test_a_solver_that_fails_is_blamed_and_the_data_is_not(name, expected):
    rng = np.random.default_rng(0)
    result = solve_at_quantile(rng.integers(0, 2, (640, 32)), rng.random(32), solver=name)
    assert result.trusted is False and expected in result.warnings[0]


def test_what_rests_on_a_prior_is_never_called_trusted(problem):
    rng = np.random.default_rng(0)
    A, x = np.fft.fft(np.eye(128))[:, :64] * (1 + rng.random(64)), np.zeros(64)
    x[[5, 9, 30]] = 1, -0.7, 0.5
    assert not solve_at_quantile(A, x, prior="sparse", field="real").trusted
    A, _, _, x = problem
    blind = solve_at_quantile(A * (np.arange(12) != 4), x, prior="smooth")
    assert "never measures 1 of the 12 entries" in " ".join(blind.warnings)


def test_too_few_held_out_bits_of_the_rarer_value_decide_nothing():
    assert Holdout(128, 1.0, 1.0).finding() is None and not Holdout(128, 1.0, 1.0).passes
    lucky, poor = Holdout(128, 126 / 128, 122 / 128), Holdout(128, 122 / 128, 122 / 128)
    assert lucky.finding() is None and not lucky.passes
    assert poor.finding() and Holdout(1280, 126 / 128, 122 / 128).passes


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda A, y: {"A": A.T}, "transpose"),
        (lambda A, y: {"A": A[0]}, "m × n"),
        (lambda A, y: {"A": np.where(A > 3, np.inf, A)}, "must be finite"),
        (lambda A, y: {"A": 0 * A}, "all zeros"),
        (lambda A, y: {"A": "A.npy"}, "other than numbers"),
        (lambda A, y: {"A": LinearOperator(A.shape, A.dot)}, "rmatvec"),
        (lambda A, y: {"A": LinearOperator(A.shape, A.dot, (2 * A.T).dot)}, "not the adjoint"),
        (lambda A, y: {"A": A * 1e-170}, "Change its units"),
        (lambda A, y: {"y": np.c_[y, y]}, "one by one"),
        (lambda A, y: {"solver": None}, "a name such as"),
        (lambda A, y: {"y": y * 2}, "not a bit"),
        (lambda A, y: {"y": y.reshape(20, 20)}, "one bit for each"),
        (lambda A, y: {"y": abs(y)}, "all the same"),
        (lambda A, y: {"threshold": -1}, "not negative"),
        (lambda A, y: {"threshold": np.nan}, "finite"),
        (lambda A, y: {"threshold": 0}, "every intensity exceeds"),
        (lambda A, y: {"threshold": [1, 2]}, "one for each"),
        (lambda A, y: {"threshold": None, "noise_std": 1}, "no scale"),
        (lambda A, y: {"solver": "bays"}, "Did you mean 'bayes'"),
        (lambda A, y: {"iteration": 3}, "Did you mean 'iterations'"),
        (lambda A, y: {"iterations": 0}, "out of range"),
        (lambda A, y: {"noise_std": "known"}, "a number or auto"),
        (lambda A, y: {"noise_std": -1}, "out of range"),
        (lambda A, y: {"field": "complex", "solver": "bpr"}, "rank 2"),
        (lambda A, y: {"field": "imaginary"}, "real, complex"),
        (lambda A, y: {"shape": (5, 5)}, "12 entries"),
    ],
)
def test_bad_input_raises_a_value_error_that_says_why(problem, change, expected):
    A, y, tau, _ = problem
    with pytest.raises(ValueError, match=expected):
        solve(**{"A": A, "y": y, "threshold": tau} | change(A, y))
