"""Faults of the hardware that show in the readings: stretches that are stuck, and inversion.

Equal readings alone prove nothing, since neighbouring rows of A may well be alike. They are a
fault only where a fit to the other readings contradicts them. That second fit is made only if
the first has some trouble with them, which it hides in part by bending toward them.
"""

from collections.abc import Callable
from math import log
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from bpr_cli.core.errors import first_few
from bpr_cli.core.findings import Finding
from bpr_cli.core.inference.likelihood import Likelihood
from bpr_cli.core.inference.search import Search
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import varies

# A run is looked at if chance gives one so long in under e^−this of the problems.
RUN_SURPRISE = 3.0
# It is a suspect if luck gives the first fit as many mistakes there with under the first chance,
# and stuck if the second fit gets this share of it wrong, against the last chance.
SUSPECT_LUCK, LEAST_WRONG, STUCK_LUCK = 0.1, 0.15, 1e-4
# A run far past chance is a suspect unless the first fit does clearly better on it than elsewhere.
GLARING_SURPRISE, GLARING_LUCK = 15.0, 0.9
# The two ends of a genuine run lie near the level, and may well be wrong.
LEAST_MISTAKES = 3
# With more than this share in doubt, the rest cannot be relied on to judge it.
MOST_STUCK = 0.6
# Through fewer columns than this, many rows stay the same by chance.
LEAST_COLUMNS = 8
# Inverted readings explain this many times what the given ones do, and this many nats more than
# a fit can gain from noise, which is about one per unknown.
INVERTED_RATIO, INVERTED_LEAD = 1.5, 10.0


class Stuck(NamedTuple):
    rows: np.ndarray
    """A mask of the readings to set aside."""
    notices: list[str]


def stuck_readings(whole: Problem, fit: Callable[[np.ndarray], np.ndarray]) -> Stuck:
    """The runs of equal readings that a fit to the others contradicts."""
    live = ~np.isnan(whole.readings)
    problem, numbers = whole.rows(live), np.flatnonzero(live)

    def wrong(keep: np.ndarray) -> np.ndarray:
        return problem.wrong_sides(problem.intensities(fit(keep)), problem.split)

    def covered(runs: np.ndarray) -> np.ndarray:
        rows = np.zeros(live.size, bool)
        for start, stop in runs:
            rows[numbers[start:stop]] = True
        return rows

    runs = suspect_runs(problem, wrong(live))
    rest = live & ~covered(runs)
    if not (runs.size and varies(whole.readings[rest]) and whole.levels[rest].any()):
        return Stuck(covered(runs[:0]), [])
    # A fit gets about one reading per two unknowns right only by having seen it.
    runs = stuck_runs(runs, wrong(rest), problem.layout.unknowns // 2)
    places = numbers[runs - [0, 1]]
    notices = [runs_notice(places, whole.readings[places[:, 0]])] if runs.size else []
    return Stuck(covered(runs), notices)


def stuck_in_every_part(
    readings: np.ndarray, shape: tuple[int, ...], predict: Callable[[], np.ndarray]
) -> Stuck:
    """Pixels that read the same through all of the m × k readings' columns, or all the frames."""
    is_stuck, is_stack = np.zeros(readings.shape, bool), len(shape) == 3

    def table(values: np.ndarray) -> np.ndarray:
        """A view with a row per pixel."""
        return values.reshape(shape[0], -1).T if is_stack else values

    rows = stuck_rows(table(readings), lambda: table(predict()))
    if not rows.size:
        return Stuck(is_stuck, [])
    table(is_stuck)[rows] = True
    noun, through, names = "row", "columns", [str(row + 1) for row in rows]
    if is_stack:
        places = np.column_stack(np.unravel_index(rows, shape[1:])) + 1
        noun, through, names = "pixel", "frames", [str(tuple(place)) for place in places.tolist()]
    notice = (
        f"Set aside as stuck: {noun}{'s' * (rows.size > 1)} {first_few(names)}, counting from 1. "
        f"The reading there is the same in all the {through}, against what their fits say."
    )
    return Stuck(is_stuck & ~np.isnan(readings), [notice])


def suspect_runs(problem: Problem, wrong: np.ndarray) -> np.ndarray:
    """The first row of each run of equal readings that may be stuck, and the row after its last.

    `wrong` marks the readings that a fit puts on the wrong side of the median one.
    """
    numbers = problem.detector.outcome_numbers(problem.readings)
    m, shares = numbers.size, np.bincount(numbers) / numbers.size
    ends = np.concatenate([[0], np.flatnonzero(numbers[1:] != numbers[:-1]) + 1, [m]])
    lengths = np.diff(ends)
    with np.errstate(divide="ignore"):
        long = np.flatnonzero(lengths > (log(m) + RUN_SURPRISE) / -np.log(shares[shares > 0].min()))
    if not long.size:
        return np.empty((0, 2), int)
    starts, lengths = ends[long], lengths[long]
    # The run itself must not make its reading look common.
    elsewhere = (shares[numbers[starts]] * m - lengths + 1) / (m - lengths + 2)
    surprise = -lengths * np.log(elsewhere) - log(m)
    is_long = surprise > RUN_SURPRISE
    runs = np.column_stack([starts, starts + lengths])[is_long]
    mistakes = _mistakes(runs, wrong)
    luck = _luck(mistakes, lengths[is_long], wrong, 0)
    is_glaring = (surprise[is_long] > GLARING_SURPRISE) & (luck < GLARING_LUCK * len(runs))
    return runs[((luck < SUSPECT_LUCK) | is_glaring) & (mistakes >= LEAST_MISTAKES)]


def stuck_runs(runs: np.ndarray, wrong: np.ndarray, hidden: int) -> np.ndarray:
    """The suspects that a fit to the other readings contradicts."""
    return runs[_are_stuck(_mistakes(runs, wrong), np.diff(runs)[:, 0], wrong, hidden)]


def stuck_rows(readings: np.ndarray, predict: Callable[[], np.ndarray]) -> np.ndarray:
    """The rows of a table that read the same in all its columns, and should not.

    `predict()` gives the fitted intensities over their levels, to any scale in each column. One row
    cannot bend a fit much, so the first fits serve.
    """
    rows, is_live = np.flatnonzero(~varies(readings.T)), ~np.isnan(readings)
    if not rows.size or readings.shape[1] < LEAST_COLUMNS:
        return rows[:0]
    fitted, wrong = predict(), np.zeros(readings.shape, bool)
    for j in np.flatnonzero(varies(readings)):
        seen, ratios = readings[is_live[:, j], j], fitted[is_live[:, j], j]
        middle = np.median(seen)
        bright = seen > middle if middle < seen.max() else seen >= middle
        wrong[is_live[:, j], j] = bright != (ratios > np.quantile(ratios, 1 - bright.mean()))
    return rows[_are_stuck(wrong[rows].sum(axis=1), is_live[rows].sum(axis=1), wrong, 0)]


def _mistakes(runs: np.ndarray, wrong: np.ndarray) -> np.ndarray:
    return np.array([np.count_nonzero(wrong[start:stop]) for start, stop in runs], int)


def _are_stuck(
    mistakes: np.ndarray, sizes: np.ndarray, wrong: np.ndarray, hidden: int
) -> np.ndarray:
    return (mistakes >= LEAST_WRONG * sizes) & (_luck(mistakes, sizes, wrong, hidden) < STUCK_LUCK)


def _luck(mistakes: np.ndarray, sizes: np.ndarray, wrong: np.ndarray, hidden: int) -> np.ndarray:
    """The chance that any of these groups has so many mistakes, at the rate outside them.

    `hidden` are the mistakes there that the fit avoided only because it saw those readings.
    """
    if sizes.sum() > MOST_STUCK * wrong.size:
        return np.full(sizes.size, np.inf)
    outside = np.count_nonzero(wrong) - mistakes.sum() + hidden
    rate = min((outside + 1) / (wrong.size - sizes.sum() + 2), 1)
    return bdtrc(mistakes - 1, sizes, rate) * sizes.size


def runs_notice(places: np.ndarray, values: np.ndarray) -> str:
    """`places` has the first and the last reading of each run, counted from 0."""
    named = [
        f"{first + 1} to {final + 1} (all {value:+g})".replace("+0", "0")
        for (first, final), value in zip(places, values, strict=True)
    ]
    return (
        f"Readings {first_few(named)} are stuck: they are equal, and the others do not bear them "
        "out. A flash, a closed shutter or a frozen detector does this. They were set aside, with "
        "any equal neighbours."
    )


def inversion(problem: Problem, cost: float, rng: np.random.Generator) -> Finding | None:
    """`cost` is that of the best rough fit to the readings as given."""
    explained = max(problem.guessing_cost - cost, 0)
    needed = max(INVERTED_RATIO * explained, explained + problem.layout.unknowns + INVERTED_LEAD)
    if needed > problem.guessing_cost:
        return None
    inverted = problem.inverted()
    fit = Search(Likelihood(inverted, None)).best_rough_fit(1, rng)
    if inverted.guessing_cost - fit.cost < needed:
        return None
    return Finding(
        "inversion",
        "The bits look inverted, as from a comparator that is active low: with bright and dark "
        "swapped, a signal explains them far better.",
        "Flip them with --set invert=true, or with invert=True in Python.",
    )
