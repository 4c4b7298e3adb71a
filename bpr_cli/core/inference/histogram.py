"""Many amplitudes as a histogram, so that a detector's law is evaluated once per cell.

A cell is a reading and a narrow range of sizes |u|. Its number is read off the leading bits of
1 + |u| in single precision, which spaces the cells evenly up to 1 and geometrically beyond, with
no limit to the range.
"""

from math import ceil, log2, sqrt

import numpy as np

from bpr_cli.core.numerics.threads import thread_map

# Rows handled at a time, so that the temporaries stay in the cache.
BLOCK = 2**16
# With fewer rows than this, or than this many per cell in use, the law itself is as cheap.
LEAST_ROWS, LEAST_ROWS_PER_CELL = 2**15, 4
# Cells per standard deviation of the smoothing. Rounding to them adds 0.4·√unknowns/cells nats to
# the cost, so few unknowns need more cells to keep that under the search's tolerance.
LEAST_CELLS, CELLS_TIMES_ROOT_UNKNOWNS = 16, 4000
_MANTISSA_BITS, _BITS_OF_ONE = 23, int(np.float32(1).view(np.uint32))


class Histogram:
    def __init__(self, outcome: np.ndarray, outcomes: int, unknowns: int) -> None:
        """`outcome` numbers each row's reading, from 0 to `outcomes` − 1."""
        self._outcome, self._outcomes = outcome, outcomes
        self._per_error = max(LEAST_CELLS, CELLS_TIMES_ROOT_UNKNOWNS / sqrt(unknowns))
        self._cells = np.empty(outcome.size, np.uint32)
        self._blocks = [slice(i, i + BLOCK) for i in range(0, outcome.size, BLOCK)]

    def count(self, u: np.ndarray, error: float) -> tuple[np.ndarray, ...] | None:
        """The outcome, size and count of each occupied cell; None if cells so fine do not pay."""
        bits = ceil(log2(self._per_error / error)) + 1 if 0 < error < 1e3 else _MANTISSA_BITS
        if self._outcomes * 2**bits * LEAST_ROWS_PER_CELL > u.size or not 0 < bits < 16:
            return None
        shift = _MANTISSA_BITS - bits

        def count_blocks(blocks: list[slice]) -> np.ndarray:
            counts = np.zeros(0, np.intp)
            for block in blocks:
                cells = self._cells[block]
                sizes = np.abs(u[block], out=cells.view(np.float32), casting="same_kind")
                sizes += 1
                cells -= _BITS_OF_ONE
                cells >>= shift
                cells *= self._outcomes
                cells += self._outcome[block]
                counts = _added(counts, np.bincount(cells))
            return counts

        counts, *others = thread_map(count_blocks, self._blocks)
        for other in others:
            counts = _added(counts, other)
        self._occupied = counts.nonzero()[0]
        steps, outcome = np.divmod(self._occupied, self._outcomes)
        middles = (steps << shift) + (_BITS_OF_ONE + (1 << shift - 1))
        sizes = middles.astype(np.uint32).view(np.float32).astype(float) - 1
        return outcome, sizes, counts[self._occupied].astype(float)

    def multiply(self, u: np.ndarray, factors: np.ndarray) -> None:
        """Scale each of the amplitudes last counted by the factor of its cell, in place."""
        table = np.zeros(self._occupied[-1] + 1, u.real.dtype)
        table[self._occupied] = factors

        def multiply_blocks(blocks: list[slice]) -> None:
            for block in blocks:
                u[block] *= table.take(self._cells[block], mode="wrap")

        thread_map(multiply_blocks, self._blocks)


def _added(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    longer, shorter = (first, second) if first.size >= second.size else (second, first)
    longer[: shorter.size] += shorter
    return longer
