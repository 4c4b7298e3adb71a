import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bpr_cli.core.numerics.kernels import best_step, compiled

# Eighths make ties, zeros and flat stretches common.
EIGHTHS = st.integers(-24, 24).map(lambda k: k / 8)
LINES = st.lists(st.tuples(EIGHTHS, EIGHTHS), min_size=1, max_size=12).map(
    lambda pairs: np.transpose(pairs).copy()
)
QUICK = settings(max_examples=60, derandomize=True, database=None, deadline=None)


def costs(line, steps):
    margin, rate = line
    return np.sum(np.minimum(margin - np.reshape(steps, (-1, 1)) * rate, 0) ** 2, axis=1) / 2


@QUICK
@given(LINES, st.sampled_from([0.25, 1.0, 8.0]), st.integers(-4, 4))
def test_the_step_on_a_grid_is_its_first_minimiser(line, limit, offset):
    grid = np.arange(0, limit + 1e-9, 1 / 16)
    best = np.argmin(costs(line, grid))
    assert best_step(*line, limit, 1 / 16, 0.0) == grid[best]
    assert best_step(*line, limit, 1 / 16, grid.take(best + offset, mode="clip")) == grid[best]


@QUICK
@given(LINES, st.sampled_from([0.3, 5.0, np.inf]))
def test_the_exact_step_beats_a_fine_grid_and_is_the_smallest(line, limit):
    step = best_step(*line, limit, 0.0, 0.0)
    assert 0 <= step <= limit
    assert costs(line, step) <= costs(line, np.linspace(0, min(limit, 30), 3001)).min() + 1e-12
    assert step == 0 or costs(line, step - 1e-3) > costs(line, step)


def test_code_that_cannot_be_cached_is_compiled_all_the_same():
    """A function with no source file has no place for a cache, like one in a read-only install."""
    assert compiled("(f8,)")(eval("lambda x: 2 * x"))(1.5) == 3
