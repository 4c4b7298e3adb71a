"""Readings that are stuck: a run of them, a patch of pixels, or a row through all the columns.

Equal readings alone prove nothing, since neighbouring rows of A may well be alike. They are a
fault only where a fit to the other readings contradicts them. That second fit is made only if
the first has some trouble with them, which it hides in part by bending toward them.
"""

from collections.abc import Callable, Iterable, Sequence
from math import log, prod
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from bpr_cli.core.errors import first_few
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
# Through fewer frames or columns than this, many pixels stay the same by chance.
LEAST_READINGS = 8


class Stuck(NamedTuple):
    rows: np.ndarray
    """A mask of the readings to set aside."""
    notices: list[str]


class _Group(NamedTuple):
    rows: np.ndarray
    """Its live readings, by their numbers among all."""
    is_patch: bool = False
    is_glaring: bool = False


def stuck_readings(whole: Problem, wrong_sides: Callable[[np.ndarray], np.ndarray]) -> Stuck:
    """`wrong_sides(keep)` marks the readings that a fit to the kept ones gets wrong."""
    live, shape, groups = whole.live, whole.operator.readings_shape, _runs(whole)
    if len(shape) == 3:
        # A stuck frame would hide a patch, and a patch's rows look like short runs.
        long = _covered([run for run in groups if run.rows.size > shape[2]], live)
        patches = _patches(whole, live & ~long)
        in_patch = _covered(patches, live)
        groups = [run for run in groups if not in_patch[run.rows].all()] + patches
    if groups:
        mistakes, luck = _luck([g.rows for g in groups], wrong_sides(live), live.sum())
        limits = [GLARING_LUCK * len(groups) if g.is_glaring else SUSPECT_LUCK for g in groups]
        groups = [groups[i] for i in np.flatnonzero((luck < limits) & (mistakes >= LEAST_MISTAKES))]
    rest = live & ~_covered(groups, live)
    if not (groups and whole.tell_anything(rest)):
        return Stuck(_covered([], live), [])
    # A fit gets about one reading per two unknowns right only by having seen it.
    hidden = whole.layout.unknowns // 2
    found = _contradicted([g.rows for g in groups], wrong_sides(rest), live.sum(), hidden)
    groups = [groups[i] for i in found]
    runs, spots = ([g.rows for g in groups if g.is_patch == is_patch] for is_patch in (0, 1))
    notices = [_runs_notice(runs, whole.readings)] * bool(runs)
    notices += [_patches_notice(spots, shape)] * bool(spots)
    return Stuck(_covered(groups, live), notices)


def stuck_through_columns(readings: np.ndarray, wrong: Iterable[np.ndarray]) -> Stuck:
    """Rows that read the same in all k columns. One row cannot bend the fits that get `wrong`."""
    live, is_stuck = ~np.isnan(readings), np.zeros(readings.shape, bool)
    if readings.shape[1] < LEAST_READINGS:
        return Stuck(is_stuck, [])
    rows = np.flatnonzero(~varies(readings.T) & (live.sum(axis=1) >= LEAST_READINGS))
    if rows.size:
        groups = [row * live.shape[1] + np.flatnonzero(live[row]) for row in rows]
        rows = rows[_contradicted(groups, np.column_stack(list(wrong)).ravel(), live.sum())]
    is_stuck[rows] = live[rows]
    notice = (
        f"Set aside as stuck: row{'s' * (rows.size > 1)} {first_few([str(r + 1) for r in rows])}, "
        "counting from 1. The reading there is the same in all the columns, against what their "
        "fits say."
    )
    return Stuck(is_stuck, [notice] * bool(rows.size))


def wrong_by_rank(whole: Problem, x: np.ndarray) -> np.ndarray:
    """The live readings that an estimate of unknown scale puts on the wrong side."""
    wrong = np.zeros(whole.readings.size, bool)
    if varies(whole.readings):
        problem = whole.rows(whole.live)
        ratios = problem.intensities(x) / np.maximum(problem.levels, 1e-300)
        bright = problem.readings > problem.split
        wrong[whole.live] = bright != (ratios > np.quantile(ratios, 1 - bright.mean()))
    return wrong


def _covered(groups: list[_Group], live: np.ndarray) -> np.ndarray:
    rows = np.zeros(live.size, bool)
    for group in groups:
        rows[group.rows] = True
    return rows


def _runs(whole: Problem) -> list[_Group]:
    """The stretches of equal readings that are longer than chance makes them."""
    numbers = whole.detector.outcome_numbers(whole.readings[whole.live])
    m, shares = numbers.size, np.bincount(numbers) / numbers.size
    ends = np.concatenate([[0], np.flatnonzero(numbers[1:] != numbers[:-1]) + 1, [m]])
    lengths = np.diff(ends)
    long = np.flatnonzero(lengths > (log(m) + RUN_SURPRISE) / -np.log(shares[shares > 0].min()))
    starts, lengths = ends[long], lengths[long]
    # The run itself must not make its reading look common.
    elsewhere = (shares[numbers[starts]] * m - lengths + 1) / (m - lengths + 2)
    surprises = -lengths * np.log(elsewhere) - log(m)
    places = np.flatnonzero(whole.live) if long.size else long
    return [
        _Group(places[start : start + length], is_glaring=surprise > GLARING_SURPRISE)
        for start, length, surprise in zip(starts, lengths, surprises, strict=True)
        if surprise > RUN_SURPRISE
    ]


def _patches(whole: Problem, live: np.ndarray) -> list[_Group]:
    """Neighbouring pixels that are bright, or dark, in every frame, as behind a beam stop."""
    from scipy import ndimage

    shape = whole.operator.readings_shape
    is_bright = (whole.readings > whole.rows(live).split).reshape(shape)
    live, groups = live.reshape(shape), []
    firsts = np.arange(0, live.size, live[0].size)[:, None]
    for is_other in (is_bright, ~is_bright):
        labels = ndimage.label(live.any(axis=0) & ~(is_other & live).any(axis=0))[0].ravel()
        for (pixels,) in ndimage.value_indices(labels, ignore_value=0).values():
            rows = (firsts + pixels).ravel()
            groups.append(_Group(rows[live.flat[rows]], is_patch=True))
    return [group for group in groups if group.rows.size >= LEAST_READINGS]


def _contradicted(
    groups: Sequence[np.ndarray], wrong: np.ndarray, count: int, hidden: int = 0
) -> np.ndarray:
    mistakes, luck = _luck(groups, wrong, count, hidden)
    sizes = np.array(list(map(len, groups)))
    return np.flatnonzero((mistakes >= LEAST_WRONG * sizes) & (luck < STUCK_LUCK))


def _luck(
    groups: Sequence[np.ndarray], wrong: np.ndarray, count: int, hidden: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's mistakes, and the chance that any has so many, at the rate outside them.

    `count` readings are live. `hidden` mistakes were avoided only because the fit saw them.
    """
    mistakes, sizes = np.array([(np.count_nonzero(wrong[rows]), rows.size) for rows in groups]).T
    if sizes.sum() > MOST_STUCK * count:
        return mistakes, np.full(sizes.size, np.inf)
    outside = np.count_nonzero(wrong) - mistakes.sum() + hidden
    rate = min((outside + 1) / (count - sizes.sum() + 2), 1)
    return mistakes, bdtrc(mistakes - 1, sizes, rate) * sizes.size


def _runs_notice(runs: list[np.ndarray], readings: np.ndarray) -> str:
    named = [
        f"{r[0] + 1} to {r[-1] + 1} (all {readings[r[0]]:+g})".replace("+0", "0") for r in runs
    ]
    return (
        f"Readings {first_few(named)} are stuck: they are equal, and the others do not bear them "
        "out. A flash, a closed shutter or a frozen detector does this. They were set aside, with "
        "any equal neighbours."
    )


def _patches_notice(patches: list[np.ndarray], shape: tuple[int, ...]) -> str:
    named = []
    for patch in patches:
        rows, columns = np.add(np.unravel_index(np.unique(patch % prod(shape[1:])), shape[1:]), 1)
        where = f"rows {rows.min()} to {rows.max()}, columns {columns.min()} to {columns.max()}"
        one = f"pixel ({rows[0]}, {columns[0]})"
        named.append(one if rows.size == 1 else f"the region of {rows.size} pixels in {where}")
    return (
        f"Set aside as stuck: {first_few(named)}, counting from 1. The reading there is the same "
        "in all the frames, against what the fit says. A beam stop or a dead pixel does this, and "
        "--mask marks one in advance."
    )
