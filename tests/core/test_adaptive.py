import numpy as np
import pytest

from bpr_cli.core.errors import InputError
from bpr_cli.core.operators.fourier import MaskedFourier
from bpr_cli.core.operators.layout import Layout
from bpr_cli.core.problem import Problem
from bpr_cli.core.recovery.adaptive import AdaptiveOptions, AdaptiveThresholds
from bpr_cli.core.simulation.thresholds import Adaptive
from tests.core.problems import Case, gaussian_case, mean_srers, measure, normal, rows_of

A = normal(np.random.default_rng(0), (80, 4))


def acquire(case, off_by=1.0, dead_every=None, **options) -> Case:
    """The case measured again, starting from its own threshold times `off_by`."""
    operator, field = case.problem.operator, case.problem.field
    readings = np.abs(operator.forward(case.x)) ** 2
    readings += case.noise_std * np.random.default_rng(99).standard_normal(readings.size)
    if dead_every:
        readings[::dead_every] = np.nan
    first_level = case.problem.thresholds[0] * off_by
    policy = AdaptiveThresholds(operator, first_level, field=field, **options)
    while not policy.done:
        rows, levels = policy.ask()
        policy.tell(np.where(readings[rows] == levels, -1, np.sign(readings[rows] - levels)))
    problem = Problem(operator, policy.bits, policy.thresholds, field, case.x.shape)
    return Case(rows_of(problem, ~np.isnan(policy.bits)), case.x, case.noise_std)


def test_the_error_falls_exponentially():
    cases = [acquire(gaussian_case(seed, n=16)) for seed in range(2)]
    for name, options in (("bayes", {"noise_std": 0}), ("ml", {})):
        assert mean_srers(cases, name, **options)[0] > 80
    measured, predicted = mean_srers(cases)
    assert measured > 80 and predicted == pytest.approx(measured, abs=3)


def test_it_comes_to_rest_near_the_end_of_double_precision():
    case = acquire(gaussian_case(0, n=4, oversampling=80), round_size=4)
    assert case.solve("bayes").status == "converged"
    assert case.srer("bayes") > 180


def test_noise_leaves_it_ahead_of_the_fixed_threshold():
    fixed = [gaussian_case(seed, snr_db=20) for seed in range(2)]
    assert mean_srers([acquire(case) for case in fixed])[0] > mean_srers(fixed)[0]


@pytest.mark.parametrize("kind", ["complex", "complex rows", "masks", "mirror array", "dead"])
def test_other_sensors(kind):
    rng = np.random.default_rng(1)
    sensing = {
        "masks": MaskedFourier(rng.integers(0, 2, (24, 12)) * 1.0),
        "mirror array": rng.integers(0, 2, (288, 12)) * 1.0,
    }.get(kind, normal(rng, (288, 12), kind != "dead"))
    fixed = measure(sensing, 1 + normal(rng, 12, kind == "complex"))
    adapted = acquire(fixed, round_size=12, dead_every=9 if kind == "dead" else None)
    assert adapted.srer("bayes") > fixed.srer("bayes") + 15


@pytest.mark.parametrize("off_by", [1e-12, 1e12])
def test_a_first_level_far_off_is_corrected(off_by):
    well_placed = gaussian_case(2, oversampling=24)
    assert acquire(well_placed, off_by).srer("bayes") > well_placed.srer("bayes")


@pytest.mark.parametrize(("bits", "least"), [(1, 20), (8, 48)])
def test_every_level_is_a_step_of_the_converter(bits, least):
    case = acquire(gaussian_case(3), converter_bits=bits, full_scale=1.0 if bits == 1 else 4.0)
    codes = case.problem.thresholds / (1.0 if bits == 1 else 4.0) * (2**bits - 1)
    np.testing.assert_allclose(codes, np.clip(np.rint(codes), 1, 2**bits - 1))
    assert case.srer("bayes") > least


def test_levels_follow_from_the_bits_alone():
    first = acquire(measure(A, np.ones(4), thresholds=2.0), round_size=8).problem
    replay = AdaptiveThresholds(A, 2.0, round_size=8)
    while not replay.done:
        rows, levels = replay.ask()
        np.testing.assert_array_equal(levels, first.thresholds[rows])
        levels[:] = replay.bits[:] = replay.thresholds[:] = 0  # copies
        np.testing.assert_array_equal(replay.ask()[1], first.thresholds[rows])
        replay.tell(first.bits[rows] > 0)


@pytest.mark.parametrize("pattern", [[1], [0], [np.nan], [1, 0], [1, np.nan, 0, 0]])
def test_a_broken_comparator_still_gets_usable_levels(pattern):
    policy = AdaptiveThresholds(A * (np.arange(80) % 9 > 0)[:, None], 1.0, round_size=8)
    while not policy.done:
        policy.tell(np.resize(pattern, policy.ask()[0].size))
    assert np.isfinite(policy.thresholds).all()
    assert policy.thresholds.min() > 0


def test_misuse_is_refused_and_loses_nothing():
    policy = AdaptiveThresholds(A, 1.0, first_batch=500)
    with pytest.raises(InputError, match="Call `ask`"):
        policy.tell(np.ones(80))
    assert policy.ask()[0].tolist() == list(range(80))
    for wrong in np.ones(79), np.ones((2, 40)), np.full(80, 0.5):
        with pytest.raises(InputError):
            policy.tell(wrong)
    assert not policy.bits.size
    policy.tell(np.zeros((80, 1), np.uint8))
    assert policy.done
    assert (policy.bits == -1).all()
    with pytest.raises(InputError, match="done"):
        policy.ask()


@pytest.mark.parametrize(
    ("option", "value"),
    [
        *(("first_level", level) for level in (0, -1, np.nan, np.inf, "high", [1, 2])),
        ("round_size", 0),
        ("converter_bits", 53),
        ("full_scale", -1),
        ("noise_std", "known"),
        ("field", "quaternion"),
    ],
)
def test_bad_options_are_named(option, value):
    with pytest.raises(InputError, match=option):
        AdaptiveThresholds(A, **{"first_level": 1.0, option: value})


def test_automatic_sizes():
    options = AdaptiveOptions()
    assert options.sizes(Layout(1280, 64, "real", False, True)) == (384, 32)
    assert options.sizes(Layout(1280, 64, "complex", True, True))[0] == 640
    assert options.sizes(Layout(100, 64, "real", False, True))[0] == 100
    assert Adaptive().refusal(Layout(20 * 2**16, 2**16, "real", True, False, "scalar"))
