"""A whole config: read, checked and expanded before any work starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any

import yaml

from bpr_cli.config.document import Node, read_document, spelling
from bpr_cli.config.grid import SCENARIO_SECTIONS, SHORT_NAMES, Grid, build_grid
from bpr_cli.config.inputs import Inputs
from bpr_cli.config.models import General
from bpr_cli.config.overrides import apply_override
from bpr_cli.config.sections import Variant, as_mapping, count_variants, filled_in, read_section
from bpr_cli.core.errors import suggest
from bpr_cli.files.access import needs_code_page

SWEPT_SECTIONS = (*SCENARIO_SECTIONS, "solvers")
KEYS = (*General.model_fields, *SWEPT_SECTIONS, "figures")
# Top-level keys that start so are free, to hold anchors.
FREE_PREFIXES = ("x_", "_", ".")
MAX_TASKS = 1_000_000
MAX_CELLS = 100_000


@dataclass(frozen=True)
class Experiment:
    name: str
    trials: int
    repeats: int
    trace: bool
    grid: Grid
    figures: list[dict[str, Any]] | None
    """None lets the sweep decide."""
    inputs: Inputs
    filled_in: str
    """The config as YAML, with every default."""


def load_experiment(
    config: Path | Mapping[str, Any], overrides: Sequence[str] = (), to_run: bool = True
) -> Experiment:
    """If it is not `to_run`, it needs no solvers, and its tasks need not fit in memory."""
    root = read_document(config)
    root.mapping("solvers: [bpr]")
    for override in overrides:
        root = apply_override(root, override)
    given = as_mapping(root)
    for key, node in given.items():
        if key not in KEYS and not key.startswith(FREE_PREFIXES):
            raise node.error(f"unknown key. {suggest(key, KEYS)}")
    nodes = {name: given.get(name) or root.child(name, None) for name in SWEPT_SECTIONS}
    if nodes["solvers"].value is None:
        if to_run:
            raise nodes["solvers"].error("is required. Add at least one, as in 'solvers: [bpr]'.")
        nodes["solvers"] = root.child("solvers", "auto")

    top = {key: given[key] for key in General.model_fields if key in given}
    (by_seed,) = read_section(replace(root, value=top))
    general, seeds = by_seed[0].options, [variant.options.seed for variant in by_seed]
    repeats, *others = {entry[0].options.repeats for entry in read_section(nodes["noise"])}
    if others:
        raise nodes["noise"].error("the entries differ in repeats. Give them all the same.")
    cells = len(seeds) * prod(map(count_variants, nodes.values()))
    _check_size(given.get("trials", root), cells, general.trials * repeats)
    sections = {name: read_section(node) for name, node in nodes.items()}
    inputs = Inputs()
    grid = build_grid(seeds, sections, inputs, general.trace, to_run)

    filled = general.model_dump() | {"seed": seeds if len(seeds) > 1 else seeds[0]}
    for name, entries in sections.items():
        data = [filled_in(entry) for entry in entries]
        filled[name] = data if name == "solvers" or len(data) > 1 else data[0]
    if "camera" not in given:
        del filled["camera"]
    figures = _read_figures(given.get("figures"), grid, general.trace)
    if figures is not None:
        filled["figures"] = figures or "none"
    text = yaml.safe_dump(filled, sort_keys=False, allow_unicode=True, default_flow_style=None)
    if isinstance(config, Path) and not text.isascii() and needs_code_page(config):
        inputs.note(
            f"{config} is not UTF-8, so its letters were read as Windows-1252. If a label looks "
            "wrong, save the file as UTF-8."
        )
    name = config.stem if isinstance(config, Path) else "config"
    return Experiment(name, general.trials, repeats, general.trace, grid, figures, inputs, text)


def _check_size(node: Node, cells: int, draws: int) -> None:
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


def _read_figures(section: Node | None, grid: Grid, trace: bool) -> list[dict[str, Any]] | None:
    if section is None or section.value is None:
        return None
    if str(section.value).lower() == "none":
        return []
    figures = []
    for variants in read_section(section):
        figure = filled_in(variants)
        if figure["kind"] == "trace" and not trace:
            raise variants[0].entry.error("a trace figure needs 'trace: true'. Add that.")
        for key in figure.keys() & variants[0].options.axis_keys:
            if key in variants[0].swept:
                raise variants[0].nodes[key].error("a map has one y axis. Name one swept key.")
            figure[key] = figure[key] and _read_axis(variants[0], key, grid)
        figures.append(figure)
    return figures


def _read_axis(figure: Variant, key: str, grid: Grid) -> str:
    """The column that a figure names. One that is a single value for now is allowed."""
    name = spelling(getattr(figure.options, key))
    name = SHORT_NAMES.get(name, name)
    columns = dict.fromkeys([*grid.axes, "solver", *SHORT_NAMES.values(), "m"])
    if name not in columns and name not in SCENARIO_SECTIONS:
        raise figure.nodes[key].error(f"'{name}' is not swept. {suggest(name, columns)}")
    return name
