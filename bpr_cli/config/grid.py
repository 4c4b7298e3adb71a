"""The product of a config's sections: a cell for each grid point and solver."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import isinf, prod
from pathlib import Path
from typing import Any

from bpr_cli.config.inputs import Input, Inputs
from bpr_cli.config.sections import Variant, describe
from bpr_cli.core.detectors.base import noise_refusal, threshold_refusal
from bpr_cli.core.inference.solver import Solver
from bpr_cli.core.instruments.matrix import MatrixFile
from bpr_cli.core.operators.layout import Layout
from bpr_cli.core.simulation.scenario import Scenario
from bpr_cli.core.simulation.thresholds import Equiprobable
from bpr_cli.core.solvers import require_fit

# The swept keys that have a short column of their own.
SHORT_NAMES = {"signal.n": "n", "sensing.oversampling": "oversampling", "noise.snr_db": "snr_db"}
SCENARIO_SECTIONS = ("signal", "sensing", "threshold", "noise", "detector", "camera")
MAX_TASK_BYTES = 16 * 2**30


@dataclass(frozen=True)
class Cell:
    scenario: Scenario
    solver: Solver
    signal_input: Input | None
    sensing_input: Input | None
    columns: dict[str, Any]
    """The cell's place in the tables."""
    task_bytes: int


@dataclass(frozen=True)
class Grid:
    cells: list[Cell]
    axes: list[str]
    """The columns that are swept."""


_Choice = tuple[Variant, dict[str, Any]]


def build_grid(
    seeds: list[int],
    sections: dict[str, list[list[Variant]]],
    inputs: Inputs,
    trace: bool,
    to_run: bool,
) -> Grid:
    choices = [_choices(name, sections[name]) for name in SCENARIO_SECTIONS]
    solvers = _choices("solvers", sections["solvers"])
    swept = [key for section in (*choices, solvers) for _, columns in section for key in columns]
    axes = ["seed"] * (len(seeds) > 1) + [key for key in dict.fromkeys(swept) if key != "solver"]

    cells = []
    for seed, point in product(seeds, product(*choices)):
        variants = [variant for variant, _ in point]
        data = inputs.of(variants[0]), inputs.of(variants[1])
        scenario = _scenario(seed, variants, data)
        layout, count = scenario.layout, scenario.tiling.count
        inputs.note(*_adjustments(scenario, variants[0].options, variants[1].options))
        stated = None if scenario.sensing.files else getattr(scenario.sensing, "oversampling", None)
        columns = {
            "n": layout.n * count,
            "m": layout.m * count,
            "oversampling": layout.m / layout.n if stated is None else stated,
            "snr_db": scenario.snr_db,
            **({"seed": seed} if "seed" in axes else {}),
            **{key: value for _, own in point for key, value in own.items()},
        }
        for variant, own in solvers:
            needed = _task_bytes(layout, count, variant.options, trace)
            if to_run and needed > MAX_TASK_BYTES:
                raise variants[0].entry.error(
                    f"a problem with n = {layout.n:,} and m = {layout.m:,} needs an estimated "
                    f"{needed / 2**30:,.0f} GiB of memory, past the limit of "
                    f"{MAX_TASK_BYTES // 2**30} GiB. Lower the signal's size, the oversampling or "
                    "the traced iterations. For a large signal, masked-fourier sensing needs no "
                    "matrix."
                )
            if to_run:
                with variant.located():
                    require_fit(variant.options, layout, scenario.detector)
            cells.append(Cell(scenario, variant.options, *data, columns | own, needed))
    return Grid(cells, axes)


def _task_bytes(layout: Layout, patches: int, solver: Solver, trace: bool) -> int:
    """A generous estimate of one task's peak memory."""
    m, n, entry = layout.m, layout.n, 16 if layout.complex_rows else 8
    total = 200 * m + 200 * n * patches
    if layout.solver:
        return total
    if layout.in_memory:
        total += 3 * entry * m * n
    if layout.is_worth_forming or (solver.name in ("bpr", "phaselift") and layout.fits_dense):
        total += entry * (3 * m * n + 12 * n * n)
    return total + 200 * solver.iterations * trace


def _scenario(seed: int, point: list[Variant], data: tuple[Input | None, ...]) -> Scenario:
    """Refuses sections that do not go together. The default threshold and noise suit all."""
    signal, sensing, threshold, noise, detector, camera = point
    device, snr_db = detector.options, noise.options.snr_db
    if not device.takes_threshold and not isinstance(threshold.options, Equiprobable):
        raise threshold.entry.error(f"{threshold_refusal(device)} Remove this section.")
    if not device.takes_noise and not isinf(snr_db):
        raise noise.nodes["snr_db"].error(f"{noise_refusal(device)} Remove this key.")

    signal_data, sensing_data = (found.values if found else None for found in data)
    with sensing.located():
        instrument = sensing.options.holding(sensing_data).for_readings_of(device.bits_per_reading)
    parts = signal.options, instrument, threshold.options
    scenario = Scenario(seed, *parts, snr_db, signal_data, device, camera.options)
    with signal.located():
        tiling = scenario.tiling
    with sensing.located():
        layout = scenario.layout
    with detector.located():
        device.require_size(layout.m)
    if reason := threshold.options.refusal(layout):
        raise threshold.entry.error(f"cannot be used here: {reason}. Choose another threshold.")

    if camera.options.is_ideal:
        return scenario
    if not (instrument.frame_count and len(tiling.whole) == 2 and tiling.count == 1):
        raise camera.entry.error(
            "a camera takes frames of a whole image. Use patch: none, with a sensing such as "
            "fourier-ptychography, or remove this section."
        )
    if device.outcomes.size and not device.takes_threshold:
        raise camera.entry.error(
            f"a camera stores values or thresholds, and a {device.name} detector has neither. "
            "Use the detector comparator or linear, or remove this section."
        )
    return scenario


def _adjustments(scenario: Scenario, signal: Any, sensing: Any) -> Iterator[str]:
    tiling, layout, matrix = scenario.tiling, scenario.layout, scenario.sensing.data
    if isinstance(sensing, MatrixFile) and matrix.shape != (layout.m, layout.n):
        yield f"{sensing.path}: the matrix was turned to {layout.m} × {layout.n}."
    if tiling.count * layout.n > prod(tiling.whole):
        yield (
            f"{signal.source}: patches of side {signal.patch} do not divide the image, so its "
            "edge is repeated to fill the last ones. Scores cover the image alone."
        )


def _choices(section: str, entries: list[list[Variant]]) -> list[_Choice]:
    """Each variant of a section, with the columns that tell it from the others."""
    choices: dict[str, _Choice] = {}
    variants = [variant for entry in entries for variant in entry]
    paths = {v.swept[key] for v in variants for key in v.file_keys if key in v.swept}
    file_names = Counter(Path(path).name for path in paths)
    labels: dict[str, Variant] = {}
    for variant in variants:
        columns: dict[str, Any] = {}
        if section == "solvers":
            label = columns["solver"] = variant.label or variant.options.name
            if labels.setdefault(label, variant).entry is not variant.entry:
                raise variant.entry.error(
                    f"two solvers are called '{label}'. Give one of them a label, as in "
                    f"{{name: {variant.options.name}, label: other}}."
                )
        elif len(entries) > 1 and section == "noise":
            columns["snr_db"] = variant.options.snr_db
        elif len(entries) > 1:
            columns[section] = describe(variant)
        for key, value in variant.swept.items():
            if key in variant.file_keys and file_names[Path(value).name] == 1:
                value = Path(value).name
            if key != "name" or variant.label:
                columns[SHORT_NAMES.get(f"{section}.{key}", f"{section}.{key}")] = value
        if choices.setdefault(repr(columns), (variant, columns))[0] is not variant:
            raise variant.entry.error("the tables cannot tell this entry from an earlier one.")
    return list(choices.values())
