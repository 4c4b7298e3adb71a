"""The config's JSON Schema, generated from the models that validate it."""

import ast
from contextlib import suppress
from inspect import cleandoc, getsource
from itertools import pairwise
from textwrap import dedent
from typing import Any

from bpr_cli.config.models import Figure, General
from bpr_cli.config.sections import NOT_SWEPT, PLAIN_SECTIONS, REGISTRIES
from bpr_cli.core.options import Options, alternatives, is_group
from bpr_cli.core.registry import Registry

Schema = dict[str, Any]

# YAML 1.1 reads inf and 1e-5 as text, where bpr reads numbers.
_NUMBER_AS_TEXT = {"type": "string", "pattern": r"^[+-]?(\.?inf|[0-9.]+[eE][+-]?[0-9]+)$"}
_SINGLE = [key.rpartition(".")[2] for key in NOT_SWEPT]


def config_schema() -> Schema:
    properties = _properties(General)
    for section, kind in PLAIN_SECTIONS.items():
        properties[section] = _or_list(_object(_properties(kind), kind))
    for section, registry in REGISTRIES.items():
        properties[section] = _or_list({"anyOf": _entries(section, registry)})
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "bpr config",
        "type": "object",
        "properties": properties,
        "patternProperties": {"^(x[-_]|_|\\.)": {}},
        "required": ["solvers"],
        "additionalProperties": False,
    }


def _entries(section: str, registry: Registry[Any]) -> list[Schema]:
    kinds = registry.loadable()
    bare = [kind.name for kind in kinds if not _required(kind)]
    entries: list[Schema] = [{"enum": bare + ["none"] * (section == "figures")}]
    if section == "threshold":
        entries += [{"type": "number", "exclusiveMinimum": 0}, _NUMBER_AS_TEXT]
    names = {"type": "array", "items": {"enum": [kind.name for kind in kinds]}}
    for kind in kinds:
        this = {"const": kind.name}
        properties = {registry.key: {"anyOf": [this, names | {"contains": this}]}}
        if section == "solvers":
            properties["label"] = {"type": ["string", "number"]}  # type: ignore[list-item]
        is_default = kind is kinds[0] and section != "solvers"
        entry = _object(properties | _properties(kind), kind)
        entries.append(entry | {"required": _required(kind) + [registry.key] * (not is_default)})
    return entries


def descriptions(kind: type[Options]) -> dict[str, str]:
    """Each option's docstring. Pydantic can read them too, but at every start of every command."""
    found = {}
    for base in reversed(kind.__mro__[: kind.__mro__.index(Options)]):
        with suppress(OSError, TypeError):  # a plugin without its source
            definition: Any = ast.parse(dedent(getsource(base))).body[0]
            for option, below in pairwise(definition.body):
                match option, below:
                    case ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                        found[key] = cleandoc(text)
    return {key: f.description or found.get(key, "") for key, f in kind.model_fields.items()}


def _required(kind: type[Options]) -> list[str]:
    return [key for key, field in kind.model_fields.items() if field.is_required()]


def _object(properties: Schema, kind: type[Options]) -> Schema:
    return {
        "type": "object",
        "description": kind.summary(),
        "properties": properties,
        "additionalProperties": False,
    }


def _properties(kind: type[Options]) -> Schema:
    properties, described = {}, descriptions(kind)
    for key, schema in kind.model_json_schema().get("properties", {}).items():
        notes = {note: schema.pop(note) for note in ("description", "default") if note in schema}
        notes |= {"description": described[key]} if described[key] else {}
        if groups := [c for c in alternatives(kind.model_fields[key].annotation) if is_group(c)]:
            group = _object(_properties(groups[0]), groups[0])
            properties[key] = notes | group | {"required": _required(groups[0])}
            continue
        if notes.get("default") == float("inf"):
            notes["default"] = "inf"
        if any(part.get("type") == "number" for part in schema.get("anyOf", [schema])):
            schema = {"anyOf": [schema, _NUMBER_AS_TEXT]}
        # Of a figure's options, only the metrics on its y axis may be several.
        is_fixed = issubclass(kind, Figure) and (key != "y" or key in kind.axis_keys)
        properties[key] = notes | (schema if is_fixed or key in _SINGLE else _or_list(schema))
    return properties


def _or_list(schema: Schema) -> Schema:
    return {"anyOf": [schema, {"type": "array", "items": schema, "minItems": 1}]}
