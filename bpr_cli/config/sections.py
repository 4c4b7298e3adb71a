"""One section of a config, expanded into the variants that its lists stand for."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from bpr_cli.config.document import Node, located
from bpr_cli.config.models import FIGURES, General, Noise
from bpr_cli.core.detectors import DETECTORS
from bpr_cli.core.errors import InputError, OptionError, show
from bpr_cli.core.instruments import INSTRUMENTS
from bpr_cli.core.options import Options, Sourced, as_number
from bpr_cli.core.registry import Registry
from bpr_cli.core.simulation.camera import SimulatedCamera
from bpr_cli.core.simulation.signals import SIGNALS
from bpr_cli.core.simulation.thresholds import THRESHOLDS
from bpr_cli.core.solvers import SOLVERS

REGISTRIES: dict[str, Registry[Any]] = {
    "signal": SIGNALS,
    "sensing": INSTRUMENTS,
    "detector": DETECTORS,
    "threshold": THRESHOLDS,
    "solvers": SOLVERS,
    "figures": FIGURES,
}
PLAIN_SECTIONS: dict[str, type[Options]] = {"noise": Noise, "camera": SimulatedCamera}
SECTIONS = (*REGISTRIES, *PLAIN_SECTIONS)
NOT_SWEPT = ("trials", "trace", "noise.repeats", "solvers.label")
PICTURES = ("camera", "cell")
# What a file key may hold in the place of a path.
_WORDS = {"source": PICTURES, "phase": (*PICTURES, "none"), "masks": ("binary", "phase")}
_NESTED = ("leds",)
_MAX_LABEL = 100


@dataclass(frozen=True)
class Variant:
    """One combination of the values in one entry of a section."""

    options: Any
    label: str | None
    swept: dict[str, Any]
    """The values that come from a list, by key."""
    entry: Node
    nodes: dict[str, Node]

    @property
    def file_keys(self) -> tuple[str, ...]:
        return getattr(self.options, "file_keys", ())

    @contextmanager
    def located(self) -> Iterator[None]:
        """Gives a complaint of the options the line of its key, or else that of the entry."""
        with located(self.entry, self.nodes):
            try:
                yield
            except OptionError:
                raise
            except InputError as error:
                raise self.entry.error(str(error)) from None


def as_mapping(entry: Node) -> dict[str, Node]:
    """An entry's keys. A bare name stands for a kind, and a bare threshold for a fixed one."""
    if entry.value is None:
        return {}
    if isinstance(entry.value, str) and entry.key in REGISTRIES:
        is_numeric = as_number(entry.value) is not None or entry.value[:1].isdigit()
        if entry.key == "threshold" and is_numeric:
            return {"kind": entry.child("kind", "fixed"), "value": entry}
        return {REGISTRIES[entry.key].key: entry}
    if entry.key in PLAIN_SECTIONS and str(entry.value).lower() in ("none", "inf", ".inf"):
        return {}
    examples = {"noise": "noise: {snr_db: 20}", "camera": "camera: {black: 100}"}
    return entry.mapping(examples.get(entry.key, "solvers: [bpr]"))


def flat_mapping(entry: Node) -> dict[str, Node]:
    """An entry's keys, with those of a group such as `leds` under dotted names."""
    flat: dict[str, Node] = {}
    for key, node in as_mapping(entry).items():
        if key in _NESTED and isinstance(node.value, dict):
            flat |= {f"{key}.{name}": child for name, child in node.value.items()}
        else:
            flat[key] = node
    if (rings := flat.get("leds.rings")) and isinstance(rings.value, list):  # never a sweep
        flat["leds.rings"] = replace(rings, value=" ".join(str(n.text()) for n in rings.items()))
    return flat


def dotted(values: dict[str, Any]) -> dict[str, Any]:
    """Nested values under dotted names, without those that are unset."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{name}": inner for name, inner in dotted(value).items()}
        elif value is not None:
            flat[key] = value
    return flat


def count_variants(section: Node) -> int:
    """Known before anything is expanded."""
    return sum(
        prod(len(node.items()) for node in flat_mapping(entry).values())
        for entry in section.items()
    )


def read_section(section: Node) -> list[list[Variant]]:
    """The variants of each entry."""
    return [_read_entry(entry) for entry in section.items()]


def _read_entry(entry: Node) -> list[Variant]:
    given = flat_mapping(entry)
    for key, node in given.items():
        # Of a figure's options, only y may be a list.
        if entry.child(key, None).key in NOT_SWEPT or (entry.key == "figures" and key != "y"):
            node.text()
    lists = [key for key, node in given.items() if isinstance(node.value, list)]
    variants: dict[str, Variant] = {}
    for choice in product(*(node.items() for node in given.values())):
        variant = read_variant(entry, dict(zip(given, choice, strict=True)), lists)
        if earlier := variants.get(repr(variant.options)):
            key = next(key for key in lists if earlier.nodes[key] is not variant.nodes[key])
            node = variant.nodes[key]
            raise node.error(f"'{node.value}' is in the list twice. Keep one.")
        variants[repr(variant.options)] = variant
    return list(variants.values())


def read_variant(entry: Node, nodes: dict[str, Node], lists: list[str]) -> Variant:
    values = {key: node.text() for key, node in nodes.items()}
    registry = REGISTRIES.get(entry.key)
    label = _read_label(nodes["label"]) if registry is SOLVERS and "label" in nodes else None
    if label:
        del values["label"]
    with located(entry, nodes):
        kind: type[Options] = PLAIN_SECTIONS.get(entry.key, General)
        if registry is SOLVERS and "name" not in values:
            raise entry.error("this solver has no name. Write it as {name: bpr, iterations: 100}.")
        if registry:
            kind = registry.find(values.pop(registry.key, registry.built_in[0].name))
        if issubclass(kind, Sourced):
            values |= {key: _resolve(nodes[key]) for key in kind.file_keys if values.get(key)}
        options = kind.parse(values)
    for key in lists:
        if isinstance(getattr(options, key, None), np.ndarray):
            raise nodes[key].error(
                "a list is a sweep, but these numbers are one value. Write them side by side, as "
                "in 0.1 0.45 1.32. To sweep them, list whole entries."
            )
    swept = {key: attrgetter(key)(options) if key in values else kind.name for key in lists}
    return Variant(options, label, swept, entry, nodes)


def _read_label(node: Node) -> str:
    label = " ".join((node.text() or "").split())
    if not 0 < len(label) <= _MAX_LABEL or not label.isprintable():
        raise node.error(f"give 1 to {_MAX_LABEL} printable characters, or remove the key.")
    return label


def _resolve(node: Node) -> str:
    """An absolute path, so that the settings mean the same from any folder."""
    text = str(node.value)
    if text.lower() in _WORDS.get(node.key.rpartition(".")[2], ()):
        return text.lower()
    if not text.isprintable():
        raise node.error("the path holds a control character. Put it in single quotes.")
    path = node.folder / os.path.expanduser(text)
    if "\\" in text and not path.exists():  # typed on Windows
        return _resolve(replace(node, value=text.replace("\\", "/")))
    return os.path.join(os.path.realpath(path.parent), path.name)


def describe(variant: Variant) -> Any:
    """What stands for a whole entry in a table: its kind, and its options that are not defaults."""
    options = variant.options
    if options.name == "fixed" and not variant.swept:
        return options.value
    changed = [
        f"{key}={Path(value).name if key in variant.file_keys else show(value)}"
        for key, value in _flat_dump(options, exclude_defaults=True).items()
        if key not in variant.swept
    ]
    return f"{options.name} ({', '.join(changed)})" if changed else options.name


def filled_in(entry: list[Variant]) -> dict[str, Any]:
    """The entry as YAML data, with every default that its variants share."""
    first, registry = entry[0], REGISTRIES.get(entry[0].entry.key)
    named = {"label": first.label} if first.label else {}
    rows = [
        ({registry.key: v.options.name} if registry else {}) | named | _flat_dump(v.options)
        for v in entry
    ]
    filled: dict[str, Any] = {}
    for key, value in rows[0].items():
        if key in first.swept:
            filled[key] = list(dict.fromkeys(row[key] for row in rows))
        elif all(key in row and row[key] == value for row in rows):
            filled[key] = value
    for key in [key for key in filled if "." in key]:
        group, name = key.split(".")
        filled.setdefault(group, {})[name] = filled.pop(key)
    return filled


def _flat_dump(options: Options, exclude_defaults: bool = False) -> dict[str, Any]:
    values = options.model_dump(exclude_defaults=exclude_defaults)
    groups = {key: values.pop(key) for key in _NESTED if key in values}
    return values | dotted(groups)
