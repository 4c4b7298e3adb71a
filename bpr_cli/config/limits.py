"""How large a sweep may be."""

from bpr_cli.config.document import Node
from bpr_cli.core.inference.solver import Solver
from bpr_cli.core.operators.layout import is_worth_forming
from bpr_cli.core.simulation.scenario import Scenario

MAX_TASKS = 1_000_000
MAX_CELLS = 100_000
MAX_TASK_BYTES = 16 * 2**30


def check_counts(node: Node, cells: int, draws: int) -> None:
    if cells * draws > MAX_TASKS:
        raise node.error(
            f"the sweep has {cells * draws:,} tasks ({cells:,} combinations of grid point and "
            f"solver × {draws:,} trials and repeats), past the limit of {MAX_TASKS:,}. Shorten "
            "the lists, lower trials, or split the config."
        )
    if cells > MAX_CELLS:
        raise node.error(
            f"the sweep has {cells:,} combinations of grid point and solver, past the limit of "
            f"{MAX_CELLS:,}. Shorten the lists, or split the config."
        )


def task_bytes(scenario: Scenario, solver: Solver | None, trace: bool) -> int:
    """A generous estimate of one task's peak memory. With no solver, A itself is formed."""
    layout, tiling = scenario.layout, scenario.tiling
    m, n, entry = layout.m, layout.n, 16 if layout.complex_rows else 8
    total = 200 * m + 200 * n * tiling.count
    is_lifted = solver is not None and solver.name in ("bpr", "phaselift")
    if layout.solver:
        return total
    if solver is None or layout.in_memory:
        total += 3 * entry * m * n
    if is_worth_forming(layout) or (is_lifted and layout.fits_dense):
        total += entry * (3 * m * n + 12 * n * n)
    return total + (200 * solver.iterations if solver and trace else 0)


def check_memory(node: Node, scenario: Scenario, needed: int) -> None:
    if needed > MAX_TASK_BYTES:
        layout = scenario.layout
        raise node.error(
            f"a problem with n = {layout.n:,} and m = {layout.m:,} needs an estimated "
            f"{needed / 2**30:,.0f} GiB of memory, past the limit of {MAX_TASK_BYTES // 2**30} "
            "GiB. Lower the signal's size, the oversampling or the traced iterations. For a "
            "large signal, masked-fourier sensing needs no matrix."
        )
