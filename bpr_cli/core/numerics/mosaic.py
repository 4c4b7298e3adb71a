"""A wide field as overlapping tiles, and one seamless picture from theirs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import ceil

import numpy as np

Region = tuple[slice, slice]

LEAST_OVERLAP = 1 / 6  # of a tile's side
# A tile's own phase counts this much against its agreement with one neighbour. Without that, small
# mismatches would add up across the field.
OWN_WEIGHT = 0.1
# A brightness that thresholds have fixed counts as much as all four neighbours. Tiles mostly differ
# in contrast, and a factor that made up for that would spoil what is right.
KNOWN_WEIGHT = 4.0


def show_region(region: Region) -> str:
    return "rows {0.start}:{0.stop}, columns {1.start}:{1.stop}".format(*region)


def even_side(length: int, about: int) -> int:
    """A tile's side near `about`, with which no more than the least overlap covers this length."""
    count = max(round((length / about - LEAST_OVERLAP) / (1 - LEAST_OVERLAP)), 1)
    return ceil(length / (count - (count - 1) * LEAST_OVERLAP))


@dataclass(frozen=True, eq=False)
class Mosaic:
    """Tiles of one size, spread evenly over a region of a frame and numbered row by row."""

    whole: Region
    side: int

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(span.stop - span.start for span in self.whole)

    @property
    def tile_shape(self) -> tuple[int, ...]:
        return tuple(min(self.side, length) for length in self.shape)

    @cached_property
    def spans(self) -> list[list[slice]]:
        """The tiles' rows, and their columns."""
        spans = []
        for span, length, side in zip(self.whole, self.shape, self.tile_shape, strict=True):
            count = 1 + ceil((length - side) / (side - int(LEAST_OVERLAP * side)))
            starts = np.linspace(span.start, span.stop - side, count).round().astype(int)
            spans.append([slice(start, start + side) for start in starts.tolist()])
        return spans

    @property
    def grid(self) -> tuple[int, int]:
        return len(self.spans[0]), len(self.spans[1])

    @cached_property
    def regions(self) -> list[Region]:
        return list(product(self.spans[0], self.spans[1]))

    def join(self, picture: Callable[[int], np.ndarray], has_scale: bool) -> np.ndarray:
        """From each tile's complex picture. One of zeros is filled in from its neighbours.

        Amplitudes are blended apart from phases, or the seam would be dark where phases differ.
        """
        zoom = len(picture(0)) // self.tile_shape[0]
        rows, columns = (
            [slice((s.start - axis[0].start) * zoom, (s.stop - axis[0].start) * zoom) for s in axis]
            for axis in self.spans
        )
        regions = list(product(rows, columns))
        is_known = np.array([picture(j).any() for j in range(len(regions))])

        def filled(j: int) -> np.ndarray:
            return picture(j) + (not is_known[j])

        factors = _matching_factors(filled, regions, len(columns), is_known, has_scale)
        field = np.zeros((rows[-1].stop, columns[-1].stop), np.complex64)
        amplitude = np.zeros(field.shape, np.float32)
        for j, fades in enumerate(product(_fades(rows), _fades(columns))):
            share = filled(j) * (factors[j] * np.outer(*fades))
            field[regions[j]] += share
            amplitude[regions[j]] += np.abs(share)
        for row, sizes in zip(field, amplitude, strict=True):  # a whole copy might not fit
            row[:] = sizes * np.exp(1j * np.angle(row))
        return field if is_known.any() else 0 * field


def _fades(spans: list[slice]) -> list[np.ndarray]:
    """Weights that sum to 1, and fall smoothly to 0 at a tile's edge, where it is least sure."""
    side = spans[0].stop
    window = np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 2
    total = np.zeros(spans[-1].stop)
    for span in spans:
        total[span] += window
    return [window / total[span] for span in spans]


def _matching_factors(
    picture: Callable[[int], np.ndarray],
    regions: list[Region],
    across: int,
    is_known: np.ndarray,
    has_scale: bool,
) -> np.ndarray:
    """exp(g), with the g that minimises Σ |gᵢ − gⱼ − log(xⱼ/xᵢ)|² + w·Σ |gᵢ|² over neighbours."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    count = len(regions)
    normal = sparse.lil_array((count, count))
    pulls = np.zeros(count, complex)
    pairs = [(i, i + 1) for i in range(count) if (i + 1) % across]
    for i, j in pairs + [(i, i + across) for i in range(count - across)]:
        down, along = (b.start - a.start for a, b in zip(regions[i], regions[j], strict=True))
        first = picture(i)[down:, along:].astype(complex)
        second = picture(j)[: first.shape[0], : first.shape[1]].astype(complex)
        if overlap := (first.conj() * second).sum():
            ratio = np.log(np.abs(second).sum() / np.abs(first).sum()) + 1j * np.angle(overlap)
            weight = 1.0 if is_known[i] and is_known[j] else 1e-3  # a filler moves no picture
            normal[np.ix_([i, j], [i, j])] += weight * np.array([[1, -1], [-1, 1]])
            pulls[[i, j]] += weight * ratio, -weight * ratio
    size, angle = (
        spsolve(normal.tocsr() + sparse.diags(np.where(is_known, own, 1e-12)), part)
        for own, part in (
            (KNOWN_WEIGHT if has_scale else OWN_WEIGHT, pulls.real),
            (OWN_WEIGHT, pulls.imag),
        )
    )
    return np.exp(size + 1j * angle)
