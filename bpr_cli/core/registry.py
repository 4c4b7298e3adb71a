"""The kinds of one component (solver, signal, sensing, threshold), by name."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from inspect import isabstract
from typing import Generic, TypeVar, cast

from bpr_cli.core.errors import OptionError, suggest
from bpr_cli.core.options import Options

T = TypeVar("T", bound=Options)


class Registry(Generic[T]):
    """`key` is the word that names a kind in a config. The first kind is the default.

    Installed packages add subclasses of `base` through an entry-point group. One is imported only
    when it is asked for, so a broken one harms no other run, and none replaces a built-in kind.
    """

    def __init__(
        self,
        noun: str,
        key: str,
        built_in: Iterable[type[T]],
        entry_point_group: str | None = None,
        base: type = Options,
    ) -> None:
        self.noun = noun
        self.key = key
        self.built_in = list(built_in)
        self._kinds = {kind.name: kind for kind in self.built_in}
        self._group = entry_point_group
        self._base = base

    @cached_property
    def _plugins(self) -> dict[str, EntryPoint]:
        found = entry_points(group=self._group) if self._group else ()
        return {point.name.lower(): point for point in found}

    def names(self) -> list[str]:
        return list(dict.fromkeys([*self._kinds, *sorted(self._plugins)]))

    def find(self, name: object) -> type[T]:
        word = str(name).strip().lower()
        for spelling in (word, word.replace("_", "-")):
            if spelling not in self._kinds and spelling in self._plugins:
                self._kinds[spelling] = self._load(self._plugins[spelling])
            if spelling in self._kinds:
                return self._kinds[spelling]
        advice = suggest(word, self.names())
        cause = "has no value" if name is None else f"'{name}' is not a known {self.noun}"
        raise OptionError(self.key, f"{cause}. {advice}")

    def loadable(self) -> list[type[T]]:
        """Every kind, apart from broken plugins."""
        kinds = []
        for name in self.names():
            with suppress(OptionError):
                kinds.append(self.find(name))
        return kinds

    def _load(self, point: EntryPoint) -> type[T]:
        try:
            kind = point.load()
            if not (isinstance(kind, type) and issubclass(kind, self._base)) or isabstract(kind):
                raise TypeError(f"it is not a complete subclass of bpr_cli.{self._base.__name__}")
            if getattr(kind, "name", None) != point.name.lower():
                raise TypeError(f'its class must set name = "{point.name.lower()}"')
        except Exception as error:
            reason = f"the plugin '{point.name}' ({point.value}) cannot be loaded: {error}."
            raise OptionError(self.key, f"{reason} Fix or reinstall its package.") from error
        return cast(type[T], kind)
