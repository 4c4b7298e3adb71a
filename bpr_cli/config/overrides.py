"""--set KEY=VALUE, applied to a config's tree."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bpr_cli.config.document import Node, as_yaml, read_value, spelling
from bpr_cli.config.sections import SECTIONS, as_mapping
from bpr_cli.core.errors import InputError, suggest


def as_overrides(values: Mapping[str, Any]) -> list[str]:
    """The --set arguments that stand for a dict."""
    if not isinstance(values, Mapping) or not all(isinstance(key, str) for key in values):
        raise InputError('overrides: give a dict with dotted keys, as in {"signal.n": 32}.')
    return [f"{key}={as_yaml(value, 'overrides', key)}" for key, value in values.items()]


def split_override(override: str) -> tuple[str, str]:
    key, equals, value = override.partition("=")
    if not equals or not all(part.strip() for part in key.split(".")):
        raise InputError(f"--set {override}: give KEY=VALUE, with no space around the '='.")
    return key.strip(), value.strip()


def apply_override(root: Node, override: str) -> Node:
    key, text = split_override(override)
    place, name = f"--set {override}", spelling(key)
    value = Node(None if text.lower() in ("", "null", "~") else text, place, Path.cwd(), name)
    # Anything else is taken as typed, so that a path may hold a '#' or a ': '.
    if text.startswith(("[", "{", '"', "'", "!")):
        value = read_value(text, place, name)
    return _set(root, key.split("."), value)


def _set(node: Node, path: list[str], value: Node) -> Node:
    if not path:
        return value
    if isinstance(node.value, list) or (node.key == "solvers" and len(path) > 1):
        return _set_in_entries(node, path, value)
    return _set_key(node, path, value)


def _set_key(node: Node, path: list[str], value: Node) -> Node:
    if isinstance(node.value, str) and node.key not in SECTIONS:
        raise value.error(f"{node.key} is a plain value, with no keys of its own.")
    children, name = as_mapping(node), spelling(path[0])
    fresh = replace(value, key=node.key).child(name, None)
    return replace(node, value=children | {name: _set(children.get(name, fresh), path[1:], value)})


def _set_in_entries(node: Node, path: list[str], value: Node) -> Node:
    """The next part picks entries by label, name or index from 0. Without one, all change."""
    items = list(node.items())
    chosen = list(range(len(items)))
    if len(path) > 1 or path[0].isdecimal():
        wanted, path = path[0].strip().lower(), path[1:]
        names = [_name_of(item) for item in items]
        chosen = [i for i in chosen if wanted in (names[i], str(i))]
        if not chosen:
            advice = suggest(wanted, filter(None, names))
            raise value.error(f"{node.key} has no entry '{wanted}'. {advice}")
    for i in chosen:
        items[i] = _set_key(items[i], path, value) if path else replace(value, key=node.key)
    return replace(node, value=items)


def _name_of(item: Node) -> str:
    children = as_mapping(item)
    named = children.get("label") or children.get("name") or children.get("kind")
    return named.value.lower() if named and isinstance(named.value, str) else ""
