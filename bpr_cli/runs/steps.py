"""The columns or tiles of a recovery as tasks, and the folder that keeps finished tiles."""

import io
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Any

from bpr_cli.core.errors import InputError
from bpr_cli.files.writing import write_atomic
from bpr_cli.runs.engine import Engine, Failure, Inputs, Task, execute

_NUMPY_PARTS = ("dtype", "ndarray", "scalar", "_reconstruct", "_frombuffer")


@dataclass(frozen=True)
class Step(Task):
    """A call of the method `kind` of the recovery that all workers share."""

    arguments: tuple

    def run(self, inputs: Inputs) -> bytes:
        try:
            found = getattr(inputs["recovery"], self.kind)(*self.arguments)
        except InputError as error:
            found = error
        return pickle.dumps(found)


class Outcomes(Mapping[int, Any]):
    """Those of some steps. In a folder they outlive the command, and stay out of its memory."""

    def __init__(
        self, method: str, arguments: dict[int, tuple], folder: Path | None = None
    ) -> None:
        self._steps = {
            j: Step(f"{method}-{j + 1}", f"{method} {j + 1}", method, ("recovery",), (j, *more))
            for j, more in arguments.items()
        }
        self._folder, self._held = folder, dict[str, Any]()

    def __iter__(self) -> Iterator[int]:
        return iter(self._steps)

    def __len__(self) -> int:
        return len(self._steps)

    def __getitem__(self, number: int) -> Any:
        name = self._steps[number].name
        if name in self._held or not self._folder:
            return self._held[name]
        return _DataOnly(io.BytesIO((self._folder / name).read_bytes())).load()

    def complete(self, engine: Engine, on_finish: Callable[[str | None], None]) -> "Outcomes":
        """Run the steps that are not kept from before."""
        missing = [step for number, step in self._steps.items() if not self._has(number)]
        for _ in range(len(self) - len(missing)):
            on_finish(None)
        if failed := execute(engine, missing, self._keep, on_finish):
            raise ChildProcessError(f"{failed} of {len(self)} tasks failed")
        return self

    def _has(self, number: int) -> bool:
        try:
            self[number]
        except Exception:  # a damaged file may raise anything, and is computed again
            return False
        return True

    def _keep(self, name: str, data: bytes | Failure) -> None:
        if isinstance(data, Failure):
            return
        if isinstance(found := pickle.loads(data), InputError):
            raise found
        if self._folder:
            with suppress(pickle.UnpicklingError):  # a plugin's own classes stay in memory
                _DataOnly(io.BytesIO(data)).load()
                self._folder.mkdir(parents=True, exist_ok=True)
                return write_atomic(self._folder / name, data)
        self._held[name] = found


class _DataOnly(pickle.Unpickler):
    """A folder of results may have come from anyone, so it may name no code to run."""

    def find_class(self, module: str, name: str) -> Any:
        found = getattr(sys.modules.get(module), name, None)
        is_record = isinstance(found, type) and (is_dataclass(found) or issubclass(found, tuple))
        is_numpy = module.partition(".")[0] == "numpy" and name in _NUMPY_PARTS
        if is_numpy or (is_record and module.startswith("bpr_cli.core.")):
            return super().find_class(module, name)
        raise pickle.UnpicklingError(f"{module}.{name} is not data")
