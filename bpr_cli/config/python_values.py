"""Python values as YAML, so that a dict passes through the same reader as a file."""

import os
from collections.abc import Mapping, Sequence
from itertools import count
from math import inf
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from bpr_cli.config.document import MAX_DEPTH, MAX_VALUES, Node, parse, read_document
from bpr_cli.core.errors import InputError


def read_tree(source: Path | Mapping[str, Any], noun: str) -> Node:
    """A YAML file, or a dict that stands for one and is called `noun` in messages."""
    if isinstance(source, Path):
        return read_document(source)
    return parse(as_yaml(source, noun), noun, Path.cwd(), has_lines=False)


def as_yaml(value: Any, source: str, key: str = "") -> str:
    """In flow style, as one would type it after --set."""
    seen = count()

    def plain(value: Any, key: str, depth: int) -> Any:
        place = f"{source}: {key}" if key else source
        if depth > MAX_DEPTH or next(seen) > MAX_VALUES:
            raise InputError(
                f"{place}: this passes the limit of {MAX_VALUES:,} values or {MAX_DEPTH} levels. "
                "Give fewer, and data by the path of its file."
            )
        if isinstance(value, Mapping):
            return {
                str(name): plain(item, f"{key}.{name}".lstrip("."), depth + 1)
                for name, item in value.items()
            }
        if hasattr(value, "__array__"):
            value = np.asarray(value)[()]
        if isinstance(value, Sequence | np.ndarray) and not isinstance(value, str | bytes):
            return [plain(item, key, depth + 1) for item in value]
        return _scalar(value, place)

    # In a list, since YAML would add an end mark to a bare value.
    text = yaml.safe_dump(
        [plain(value, key, 0)], default_flow_style=True, sort_keys=False, width=inf
    )
    return text.strip()[1:-1]


def _scalar(value: Any, place: str) -> Any:
    if value is None:
        return None
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        # By its text, so that 0.1 in single precision is the 0.1 of a file.
        return float(str(value) if isinstance(value, np.floating) else value)
    if isinstance(value, str | os.PathLike):
        return "".join(os.fsdecode(value))  # a plain str, whatever its class was
    raise InputError(
        f"{place}: a value of type {type(value).__name__} has no meaning here. Give a real "
        "number, text, a path, None, or a list or dict of these."
    )
