"""Frozen, validated settings.

One class definition gives a component its options, their validation, its entry in `bpr list`
and its part of the JSON Schema. Values may arrive as text: the option's type says how to read it.
"""

import math
import re
from collections.abc import Mapping
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Annotated, Any, ClassVar, Literal, Self, Union, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, InstanceOf, ValidationError, WithJsonSchema

from bpr_cli.core.errors import InputError, OptionError, suggest

Count = Annotated[int, Field(ge=1, le=10**9)]
Positive = Annotated[float, Field(gt=0, lt=1e300)]
NonNegative = Annotated[float, Field(ge=0, lt=1e300)]
Auto = Literal["auto"]
Numbers = Annotated[InstanceOf[np.ndarray], WithJsonSchema({"type": "string"})]
"""Several numbers that are one value. As text they stand side by side, since a list is a sweep."""

_NUMBER = re.compile(r"[+-]?((\d[\d_]*\.?\d*|\.\d+)(e[+-]?\d+)?|\.?inf|infinity|\.?nan)", re.ASCII)
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_TYPE_NAMES = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    np.ndarray: "numbers",
}


class Options(BaseModel):
    """Base of all settings. Bad values raise `OptionError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    name: ClassVar[str]
    inert: ClassVar[tuple[str, ...]] = ()
    """The options that do nothing in a solve, which then says so."""

    def __init__(self, /, **values: Any) -> None:
        fields = type(self).model_fields
        for key, value in values.items():
            if key not in fields:
                advice = suggest(key, fields) if fields else "It has none."
                raise OptionError(key, f"not an option of {self.name}. {advice}")
            values[key] = _read(key, value, fields[key].annotation)
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _explain(error) from None
        self.validate_together()

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        return cls(**values)

    @classmethod
    def summary(cls) -> str:
        """The first paragraph of the class's docstring."""
        return " ".join((cls.__doc__ or "").split("\n\n")[0].split())

    def validate_together(self) -> None:
        """Raise `OptionError` if the options contradict each other."""


class Sourced(Options):
    """A kind whose options may name files."""

    file_keys: ClassVar[tuple[str, ...]] = ("path",)
    """The options that do."""

    @property
    def files(self) -> dict[str, str]:
        """Those that are set, with their values."""
        return {key: path for key in self.file_keys if (path := getattr(self, key, None))}


def as_number(value: object) -> int | float | None:
    """The number that a value or its text stands for, read in decimal; None if there is none."""
    if isinstance(value, bool | np.bool_):
        return None
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value)
    text = value.strip().lower().replace("−", "-") if isinstance(value, str) else ""
    if len(text) > 100 or not _NUMBER.fullmatch(text):
        return None
    text = text.replace("_", "").replace(".inf", "inf").replace(".nan", "nan")
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def alternatives(annotation: Any) -> list[Any]:
    """The types and literal words that an annotation allows."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return alternatives(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return [choice for part in get_args(annotation) for choice in alternatives(part)]
    return list(get_args(annotation)) if origin is Literal else [annotation]


def is_group(choice: Any) -> bool:
    """Whether an option of this type has keys of its own."""
    return isinstance(choice, type) and issubclass(choice, Options)


def describe_type(annotation: Any) -> str:
    choices = [choice for choice in alternatives(annotation) if choice is not NoneType]
    return " or ".join("keys" if is_group(c) else _TYPE_NAMES.get(c, str(c)) for c in choices)


def _read(key: str, value: Any, annotation: Any) -> Any:
    choices = alternatives(annotation)
    words = [choice for choice in choices if isinstance(choice, str)]
    if not set(choices) <= {*words, *_TYPE_NAMES, NoneType}:
        return value  # a type of a plugin's own, which pydantic checks
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if value is None and NoneType in choices:
        return None
    text = "none" if value is None else str(value).strip().lower()
    number = as_number(value)
    if text in words:
        return text
    if bool in choices and text in _FLAGS:
        return _FLAGS[text]
    if number is not None and not math.isnan(number):
        if float in choices:
            return float(number)
        if int in choices and math.isfinite(number) and number == int(number):
            return int(number)
    if str in choices and isinstance(value, str):
        return value
    if np.ndarray in choices and (numbers := as_vector(value)) is not None:
        return numbers
    raise OptionError(key, _mismatch(value, annotation, words))


def as_vector(value: Any) -> np.ndarray | None:
    """A read-only copy of the real numbers in a sequence or a text; None if it is anything else."""
    if isinstance(value, str):
        # A comma between digits could be a decimal mark, unless there are decimal points too.
        gaps = r"[\s;,]+" if "." in value else r",?[\s;]+"
        value = [as_number(word) for word in re.split(gaps, value.strip("[]() "))]
    try:
        numbers = np.array(value)
    except ValueError:
        return None
    if numbers.dtype.kind not in "iuf" or not 0 < numbers.size == max(numbers.shape, default=1):
        return None
    numbers = numbers.astype(float).ravel()
    numbers.flags.writeable = False
    return numbers


def _mismatch(value: Any, annotation: Any, words: list[str]) -> str:
    expected = describe_type(annotation)
    if value is None:
        return f"has no value. Give {expected}, or remove the key."
    text = str(value)[:60]
    if len(words) == len(alternatives(annotation)):
        return f"'{text}' is not known. {suggest(text, words)}"
    advice = ""
    if re.fullmatch(r"[-+\d.]+(:[-+\d.]+)+", text):
        advice = " There are no ranges: list the values, as in [10, 20, 30]."
    elif re.fullmatch(r"[-+\d.]+(, ?[-+\d.]+)+", text):
        advice = " Write decimals with a point, and several values in [square brackets]."
    return f"'{text}' is not valid here. Give {expected}.{advice}"


def _explain(error: ValidationError) -> OptionError:
    # A union fails once per member; the broken bound is the one worth reporting.
    details = sorted(error.errors(), key=lambda d: not _BOUNDS.keys() & d.get("ctx", {}).keys())[0]
    key = str(details["loc"][0]) if details["loc"] else "options"
    if details["type"] == "missing":
        return OptionError(key, "is required. Add it.")
    for bound, limit in details.get("ctx", {}).items():
        if bound in _BOUNDS:
            reason = f"{details['input']:g} is out of range. Give a value {_BOUNDS[bound]}"
            return OptionError(key, f"{reason} {limit:g}.")
    return OptionError(key, f"{details['msg']}.")


def as_numbers(name: str, values: Any) -> np.ndarray:
    """A float64 or complex128 array. Masked entries become NaN."""
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = np.array(array.tolist())
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is not a rectangular array. Give it rows of one length."
        ) from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} holds something other than numbers. Give a numeric array.")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    return np.where(np.ma.getmaskarray(values), np.nan, array) if np.ma.is_masked(values) else array
