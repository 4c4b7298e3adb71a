"""The work of `bpr solve`: every column of a user's bits."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from bpr_cli.config.document import spelling
from bpr_cli.config.overrides import split_override
from bpr_cli.core.errors import InputError, OptionError
from bpr_cli.core.recovery.arguments import as_field, as_operator, as_shape
from bpr_cli.core.recovery.result import Result
from bpr_cli.core.recovery.solve import Recovery
from bpr_cli.files.measurements import Measurements


class Request:
    """Measurements and settings, checked against each other."""

    def __init__(self, data: Measurements, solver: str, overrides: Sequence[str]) -> None:
        options = {spelling(key): value for key, value in map(split_override, overrides)}
        operator = as_operator(data.matrix)
        try:
            self.field = as_field(options.pop("field", data.field), operator)
            self.shape = as_shape(options.pop("shape")) if "shape" in options else None
            self.recovery = Recovery(operator, self.field, solver, options, self.shape)
            self.recovery.check_scale(known=data.thresholds is not None)
        except OptionError as error:
            flag = (
                "--solver"
                if error.key == "name" and "name" not in options
                else f"--set {error.key}"
            )
            raise InputError(f"{flag}: {error.reason}") from None
        self.data = data

    def settings(self) -> dict[str, object]:
        solver = self.recovery.solver
        return {
            "solver": solver.name,
            "field": self.field,
            "shape": self.shape,
            **self.recovery.settings.model_dump(),
            **solver.model_dump(mode="json"),
        }

    @cached_property
    def digest(self) -> str:
        """Of all that decides the result, whatever files it came from."""
        digest = hashlib.sha256(repr(self.settings()).encode())
        for array in (self.data.matrix, self.data.bits, self.data.thresholds, self.data.truth):
            digest.update(b"" if array is None else np.ascontiguousarray(array).data)
        return digest.hexdigest()[:16]

    def results(self) -> Iterator[Result]:
        bits, thresholds = self.data.bits, self.data.thresholds
        for j in range(bits.shape[1]):
            yield self.recovery.recover(
                bits[:, j], None if thresholds is None else thresholds[:, j]
            )
