"""YAML, or a dict that stands for it, as a tree of text that remembers where each value was typed.

Scalars stay text until an option's type says how to read them. YAML 1.1's own guesses would make
`1e-5` a string, `10:30` the number 630 and `010` the number 8.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from bpr_cli.core.errors import InputError, OptionError
from bpr_cli.files.access import read_text

MAX_BYTES = 2**20
MAX_VALUES = 100_000
MAX_DEPTH = 20

_LIMIT = f"the limit of {MAX_VALUES:,} values or {MAX_DEPTH} levels"
_STANDARD = "tag:yaml.org,2002:"
_TAGS = {"str", "int", "float", "bool", "null", "seq", "map", "timestamp", "value", "merge"}
# What editors and web pages put in place of plain spaces.
_ODD_SPACES = re.compile("[\u00a0\u2007\u202f\u3000]")
_INVISIBLE = re.compile("[\u200b\u2060\ufeff]")


@dataclass(frozen=True)
class Node:
    value: "str | list[Node] | dict[str, Node] | None"
    place: str
    """A file and line, or a --set argument."""
    folder: Path
    """What a path in this value is relative to."""
    key: str = ""
    """The dotted name."""

    def error(self, reason: str) -> InputError:
        hint = " Put a space after the colon." * (":" in self.key)
        return InputError(": ".join(filter(None, [self.place, self.key, reason + hint])))

    def child(self, name: str, value: "str | list[Node] | dict[str, Node] | None") -> "Node":
        return replace(self, value=value, key=f"{self.key}.{name}".lstrip("."))

    def items(self) -> "list[Node]":
        """The entries of a list, or the single value as a list of one."""
        if not isinstance(self.value, list):
            return [self]
        if not self.value:
            raise self.error("the list is empty. Give at least one value, or remove the key.")
        for item in self.value:
            if isinstance(item.value, list):
                raise item.error("a list inside a list has no meaning. Use one flat list.")
        return self.value

    def text(self) -> str | None:
        if isinstance(self.value, list):
            raise self.error("cannot be swept. Give one value.")
        if isinstance(self.value, dict):
            raise self.error("takes a plain value, not keys of its own. Check the indentation.")
        return self.value

    def mapping(self, example: str) -> "dict[str, Node]":
        if not isinstance(self.value, dict):
            raise self.error(f"keys and values are expected here, as in '{example}'.")
        return self.value


@contextmanager
def located(parent: Node, children: dict[str, Node]) -> Iterator[None]:
    """Give an `OptionError` the line of its key, or of the parent if the key is absent."""
    try:
        yield
    except OptionError as error:
        node = children.get(error.key) or parent.child(error.key, None)
        raise node.error(error.reason) from None


def spelling(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def read_document(source: Path | Mapping[str, Any], noun: str = "config") -> Node:
    """A dict passes through the same reader as a file. Messages call it `noun`."""
    if isinstance(source, Path):
        return _Reader(str(source), source.absolute().parent).read(read_text(source, MAX_BYTES))
    return read_value(as_yaml(source, noun), noun)


def read_value(text: str, place: str, key: str = "") -> Node:
    """YAML that is in no file."""
    return _Reader(place, Path.cwd(), has_lines=False).read(text, key)


def as_yaml(value: Any, source: str, key: str = "") -> str:
    """A Python value as one would type it after --set."""
    seen = count()

    def plain(value: Any, at: Node, depth: int) -> Any:
        if depth > MAX_DEPTH or next(seen) > MAX_VALUES:
            raise at.error(f"this passes {_LIMIT}. Give fewer, and data by the path of its file.")
        if hasattr(value, "__array__"):
            value = np.asarray(value)[()]
        match value:
            case None:
                return None
            case bool() | np.bool_():
                return bool(value)
            case Integral():
                return int(value)
            case Real():  # by its text, so that 0.1 in single precision is the 0.1 of a file
                return float(str(value) if isinstance(value, np.floating) else value)
            case str() | os.PathLike():
                return "".join(os.fsdecode(value))  # a plain str, whatever its class was
            case Mapping():
                return {str(k): plain(value[k], at.child(k, None), depth + 1) for k in value}
            case Sequence() | np.ndarray() if not isinstance(value, bytes):
                return [plain(item, at, depth + 1) for item in value]
        raise at.error(
            f"a value of type {type(value).__name__} has no meaning here. Give a real number, "
            "text, a path, None, or a list or dict of these."
        )

    # In a list, since YAML would add an end mark to a bare value.
    listed = [plain(value, Node(None, source, Path(), key), 0)]
    text = yaml.safe_dump(listed, default_flow_style=True, sort_keys=False, width=np.inf)
    return text.strip()[1:-1]


class _Reader:
    """Resolves anchors and merge keys."""

    def __init__(self, source: str, folder: Path, has_lines: bool = True) -> None:
        self._source, self._folder, self._has_lines = source, folder, has_lines
        self._count = 0

    def _at(self, line: int, key: str = "") -> Node:
        place = f"{self._source}, line {line + 1}" if self._has_lines else self._source
        return Node(None, place, self._folder, key)

    def read(self, text: str, key: str = "") -> Node:
        documents = [node for node in self._compose(text) if node.tag != _STANDARD + "null"]
        if not documents:
            return Node({}, self._source, self._folder, key)
        if len(documents) > 1:
            second = self._at(documents[1].start_mark.line)
            raise second.error("a second document starts here. Remove the '---' above it.")
        return self._convert(documents[0], self._at(documents[0].start_mark.line, key), 0)

    def _compose(self, text: str) -> list[yaml.Node]:
        text = _INVISIBLE.sub("", _ODD_SPACES.sub(" ", text))
        # Comments may hold anything, and only in the indentation is a tab ambiguous.
        text = re.sub(r"(?m)(^|[ \t])#.*$", lambda found: _printable(found[0]), text)
        text = re.sub(r"(?m)^[ \t]+(?=#|$)", "", text)
        text = re.sub(r"(?m)(?<=\S)[ \t]+", lambda found: found[0].replace("\t", " "), text)
        try:
            return list(yaml.compose_all(text, yaml.SafeLoader))
        except yaml.MarkedYAMLError as error:
            raise self._syntax_error(error) from None
        except yaml.reader.ReaderError as error:
            line = self._at(text.count("\n", 0, error.position))
            raise line.error("there is a control character here. Delete it.") from None
        except RecursionError:
            raise self._at(0).error(f"the nesting is deeper than {MAX_DEPTH} levels.") from None

    def _syntax_error(self, error: yaml.MarkedYAMLError) -> InputError:
        line = error.problem_mark.line if error.problem_mark else 0
        fix = "Check the indentation, brackets and quotes, and put a space after each colon."
        if "\\t" in str(error.problem):
            fix = "Indent with spaces, not tabs."
        elif "`" in str(error.problem):
            fix = "Remove the ``` lines that came with the pasted text."
        elif "double-quoted" in str(error.context) and "escape" in str(error.problem):
            fix = "Put text with backslashes in single quotes."
        context = ""
        if error.context_mark and error.context_mark.line != line and self._has_lines:
            context = f", {error.context} from line {error.context_mark.line + 1}"
        return self._at(line).error(f"this is not valid YAML ({error.problem}{context}). {fix}")

    def _convert(self, node: yaml.Node, here: Node, depth: int) -> Node:
        self._count += 1
        if self._count > MAX_VALUES or depth > MAX_DEPTH:
            raise here.error(
                f"with its aliases expanded the file passes {_LIMIT}. Remove aliases that repeat "
                "or contain each other."
            )
        if node.tag.removeprefix(_STANDARD) not in _TAGS:
            tag = node.tag.replace(_STANDARD, "!!")
            raise here.error(f"the tag {tag} is not allowed: a config is plain data. Remove it.")
        if isinstance(node, yaml.MappingNode):
            return replace(here, value=self._convert_mapping(node, here, depth))
        if isinstance(node, yaml.SequenceNode):
            items = [
                self._convert(item, self._at(item.start_mark.line, here.key), depth + 1)
                for item in node.value
            ]
            return replace(here, value=items)
        return replace(here, value=None if node.tag == _STANDARD + "null" else node.value)

    def _convert_mapping(self, node: yaml.MappingNode, here: Node, depth: int) -> dict[str, Node]:
        own: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        lines: dict[str, int] = {}
        for key_node, value_node in node.value:
            line = key_node.start_mark.line
            at_key = self._at(line, here.key)
            word = self._convert(key_node, at_key, depth + 1).value
            if not isinstance(word, str):
                raise at_key.error("a key must be a plain word. Check the brackets and colons.")
            name = spelling(word)
            if name in lines:
                first = f", first given on line {lines[name] + 1}" if self._has_lines else ""
                raise at_key.child(name, None).error(f"duplicate key{first}. Keep one of the two.")
            lines[name] = line
            if key_node.tag == _STANDARD + "merge":
                for source in self._convert(value_node, at_key, depth + 1).items():
                    merged = source.mapping("<<: *anchor") | merged
            else:
                own[name] = self._convert(value_node, at_key.child(name, None), depth + 1)
        return merged | own


def _printable(text: str) -> str:
    """A wrong code page can turn a comment's letters into controls or line breaks."""
    return re.sub("[\x7f-\x9f\u2028\u2029]", " ", text)
