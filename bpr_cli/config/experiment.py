"""A whole config: read, checked and expanded before any work starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import yaml

from bpr_cli.config import limits
from bpr_cli.config.document import Node, located, spelling
from bpr_cli.config.grid import SCENARIO_SECTIONS, SHORT_NAMES, Grid, build_grid
from bpr_cli.config.inputs import Inputs
from bpr_cli.config.models import General, Noise
from bpr_cli.config.overrides import apply_override
from bpr_cli.config.python_values import read_tree
from bpr_cli.config.sections import Variant, as_mapping, count_variants, filled_in, read_section
from bpr_cli.core.errors import OptionError, suggest
from bpr_cli.files.encoding import needs_code_page

SWEPT_SECTIONS = (*SCENARIO_SECTIONS, "solvers")
KEYS = (*General.model_fields, *SWEPT_SECTIONS, "figures")
# Top-level keys that start so are free, to hold anchors.
FREE_PREFIXES = ("x_", "_", ".")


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
    path, root = config if isinstance(config, Path) else None, read_tree(config, "config")
    root.mapping("solvers: [bpr]")
    for override in overrides:
        root = apply_override(root, override)
    given = as_mapping(root)
    if not to_run and (given.get("solvers") or root.child("solvers", None)).value is None:
        given = given | {"solvers": root.child("solvers", "auto")}
    _check_keys(root, given)

    seeds, general = _read_general(root, given)
    nodes = {name: given.get(name) or root.child(name, None) for name in SWEPT_SECTIONS}
    repeats = _read_repeats(nodes["noise"])
    cells = len(seeds) * prod(map(count_variants, nodes.values()))
    limits.check_counts(given.get("trials", root), cells, general.trials * repeats)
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
    if path and not text.isascii() and needs_code_page(path):
        inputs.note(
            f"{path} is not UTF-8, so its letters were read as Windows-1252. If a label looks "
            "wrong, save the file as UTF-8."
        )
    name = path.stem if path else "config"
    return Experiment(name, general.trials, repeats, general.trace, grid, figures, inputs, text)


def _check_keys(root: Node, given: dict[str, Node]) -> None:
    with located(root, given):
        for key in given:
            if key not in KEYS and not key.startswith(FREE_PREFIXES):
                raise OptionError(key, f"unknown key. {suggest(key, KEYS)}")
        if "solvers" not in given or given["solvers"].value is None:
            raise OptionError("solvers", "is required. Add at least one, as in 'solvers: [bpr]'.")


def _read_general(root: Node, given: dict[str, Node]) -> tuple[list[int], General]:
    with located(root, given):
        general = General.parse({k: given[k].text() for k in ("trials", "trace") if k in given})
    seeds: dict[int, None] = {}
    for node in given["seed"].items() if "seed" in given else []:
        with located(root, {"seed": node}):
            seed = General.parse({"seed": node.text()}).seed
        if seed in seeds:
            raise node.error(f"'{node.value}' is in the list twice. Keep one.")
        seeds[seed] = None
    return list(seeds) or [general.seed], general


def _read_repeats(section: Node) -> int:
    counts = set()
    for entry in section.items():
        nodes = as_mapping(entry)
        with located(entry, nodes):
            values = {"repeats": nodes["repeats"].text()} if "repeats" in nodes else {}
            counts.add(Noise.parse(values).repeats)
    if len(counts) > 1:
        raise section.error("the entries differ in repeats. Give them all the same.")
    return counts.pop()


def _read_figures(section: Node | None, grid: Grid, trace: bool) -> list[dict[str, Any]] | None:
    if section is None or section.value is None:
        return None
    if str(section.value).lower() == "none":
        return []
    for entry in section.items():
        for key, node in as_mapping(entry).items():
            if key != "y":
                node.text()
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
