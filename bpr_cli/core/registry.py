"""The kinds of one component (solver, signal, sensing, threshold), by name."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from inspect import isabstract
from typing import Generic, TypeVar

from bpr_cli.core.errors import OptionError, suggest
from bpr_cli.core.options import Options

T = TypeVar("T", bound=Options)


@dataclass(eq=False)
class Registry(Generic[T]):
    """`key` is the word that names a kind in a config. The first kind is the default.

    Installed packages add subclasses of `base` through an entry-point group. One is imported only
    when it is asked for, so a broken one harms no other run, and none replaces a built-in kind.
    """

    noun: str
    key: str
    built_in: list[type[T]]
    entry_point_group: str | None = None
    base: type = Options

    @cached_property
    def _plugins(self) -> dict[str, EntryPoint]:
        found = entry_points(group=self.entry_point_group) if self.entry_point_group else ()
        return {point.name.lower(): point for point in found}

    def names(self) -> list[str]:
        return list(dict.fromkeys([kind.name for kind in self.built_in] + sorted(self._plugins)))

    def find(self, name: object) -> type[T]:
        word, own = str(name).strip().lower(), {kind.name: kind for kind in self.built_in}
        for spelling in (word, word.replace("_", "-")):
            if spelling in own or spelling in self._plugins:
                return own.get(spelling) or self._load(self._plugins[spelling])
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
            kind: type[T] = point.load()
            if not (isinstance(kind, type) and issubclass(kind, self.base)) or isabstract(kind):
                raise TypeError(f"it is not a complete subclass of bpr_cli.{self.base.__name__}")
            if getattr(kind, "name", None) != point.name.lower():
                raise TypeError(f'its class must set name = "{point.name.lower()}"')
        except Exception as error:
            reason = f"the plugin '{point.name}' ({point.value}) cannot be loaded: {error}."
            raise OptionError(self.key, f"{reason} Fix or reinstall its package.") from error
        return kind
