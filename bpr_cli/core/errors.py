"""The errors that users are meant to read, and the wording that messages share."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

MOST_NAMED = 5


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the fix."""


class NoSignalError(InputError):
    """Readings that say nothing. That is bad input for a whole problem, but not for a tile."""


class OptionError(InputError):
    """A bad option, with its key kept apart so that a config reader can add the line."""

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(key, reason)
        self.key = key
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.key}: {self.reason}"


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, then all of them."""
    names = list(choices)
    nearest = get_close_matches(word.lower(), names, n=1)
    hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names)}."


def first_few(names: Sequence[str]) -> str:
    """For a message: the first names, and how many more there are."""
    more = len(names) - MOST_NAMED
    return ", ".join(names[:MOST_NAMED]) + f" and {more:,} more" * (more > 0)


def first_lines(lines: Iterable[str]) -> list[str]:
    """The first of many messages of one kind, and how many more there are."""
    more = len(lines := list(lines)) - MOST_NAMED
    return lines[:MOST_NAMED] + [f"And {more:,} more like these."] * (more > 0)


def show(value: object) -> str:
    """A value as it would be typed."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def show_shape(shape: tuple[int, ...]) -> str:
    """A shape as people write it."""
    if len(shape) == 1:
        return f"a vector of {shape[0]}"
    return " × ".join(map(str, shape)) or "a single value"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
