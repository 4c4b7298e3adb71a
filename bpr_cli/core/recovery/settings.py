"""The options of a recovery: its own, and its solver's."""

import re
from collections.abc import Mapping
from math import prod
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from bpr_cli.core.dataset import Dataset
from bpr_cli.core.errors import OptionError, suggest
from bpr_cli.core.findings import Finding
from bpr_cli.core.inference.solver import Solver
from bpr_cli.core.operators.base import Shape
from bpr_cli.core.operators.layout import layout_of
from bpr_cli.core.options import Auto, NonNegative, Options, as_number
from bpr_cli.core.recovery.arguments import as_field
from bpr_cli.core.solvers import SOLVERS, require_fit
from bpr_cli.core.solvers.auto import AutoSolver
from bpr_cli.core.vectors import SignalField


class Settings(Options):
    """The options of a recovery that are not the solver's own."""

    name = "solve"

    field: SignalField = "real"
    shape: tuple[int, ...] | None = None
    order: Literal["rows", "columns"] | None = None
    noise_std: NonNegative | Auto = "auto"
    check: bool = True
    holdout: Annotated[float, Field(ge=0, le=0.5)] | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    invert: bool = False

    @property
    def signal_shape(self) -> Shape | None:
        """As the entries lie in memory. Priors treat rows and columns alike."""
        return self.shape[::-1] if self.shape and self.order == "columns" else self.shape


def read_settings(
    dataset: Dataset, solver: Any, options: Mapping[str, Any]
) -> tuple[Settings, Solver]:
    """Checked against each other and against the dataset."""
    kind, operator, given = solver_class(solver), dataset.operator, dict(options)
    if kind is AutoSolver and operator.solver and given.get("prior") not in ("sparse", "smooth"):
        kind = _own_solver(operator.solver, given)
    known = dict.fromkeys([*kind.model_fields, *Settings.model_fields])
    for key in given.keys() - known:
        raise OptionError(key, f"not an option of {kind.name}. {suggest(key, known)}")
    field = as_field(given.pop("field", None) or dataset.field, operator)
    shape = _signal_shape(dataset, given.pop("shape", None))
    own = {key: given[key] for key in given if key in kind.model_fields}
    for key in own.keys() & {"invert", "order"}:  # a plugin that is older keeps its own
        del given[key]
    shared = {key: given[key] for key in given if key in Settings.model_fields}
    settings = Settings.parse(shared | {"field": field, "shape": shape})
    chosen = kind.parse(own)
    require_fit(chosen, layout_of(operator, field), dataset.detectors[0])
    if not dataset.has_scale and settings.noise_std not in ("auto", 0):
        raise OptionError("noise_std", "has no scale without a threshold. Give that too.")
    if settings.order and (dataset.has_frames or len(shape or ()) < 2):
        reason = "says how an image was flattened into the columns of a matrix."
        fix = "An instrument has none." if dataset.has_frames else "Give its shape too."
        raise OptionError("order", f"{reason} {fix}")
    if settings.holdout == 0 and operator.solver:
        reason = f"{operator.solver} needs held-out readings to choose its model."
        raise OptionError("holdout", f"{reason} Give a share above 0.")
    return settings, chosen


def without_effect(settings: Settings, solver: Solver, dataset: Dataset) -> list[Finding]:
    """Options that released programs may give, and that are of no use here."""
    has_model = "noise_std" in type(solver).model_fields
    unused = {
        f"noise_std has no effect: {solver.name} has no model of the noise.": (
            settings.noise_std != "auto" and not has_model
        ),
        f"The detector's flip has no effect on the estimate: {solver.name} has no model of it.": (
            dataset.detectors[0].given_flip is not None and not has_model
        ),
        "holdout has no effect, since the checks are not run.": (
            settings.holdout is not None and not (settings.check or dataset.operator.solver)
        ),
    }
    for part in (solver, dataset.instrument, dataset.detectors[0]):
        for key in part.inert:
            is_set = getattr(part, key) != type(part).model_fields[key].default
            unused[f"The option {key} of {part.name} has no effect on a solve."] = is_set
    return [Finding("options", text, outcome="noted") for text in unused if unused[text]]


def _own_solver(name: str, given: dict[str, Any]) -> type[Solver]:
    """auto stands for it, and so takes its options and no others."""
    if given.get("prior") == "gaussian":
        del given["prior"]
    own = SOLVERS.find(name)
    shared = own.model_fields.keys() & AutoSolver.model_fields.keys()
    return AutoSolver if given.keys() <= {*shared, *Settings.model_fields} else own


def solver_class(solver: Any) -> type[Solver]:
    if isinstance(solver, type) and issubclass(solver, Solver):
        return solver
    if not isinstance(solver, str):
        raise OptionError("solver", "must be a name such as 'auto', or a subclass of Solver.")
    return SOLVERS.find(solver)


def _signal_shape(dataset: Dataset, given: Any) -> Shape | None:
    shape, operator = None if given is None else _as_shape(given), dataset.operator
    if dataset.has_frames:
        if shape not in (None, operator.signal_shape):
            raise OptionError("shape", "the instrument decides it. Leave it out.")
        return operator.signal_shape
    if shape and prod(shape) != operator.shape[1]:
        reason = f"{shape} does not hold {operator.shape[1]} entries, one per column of A."
        raise OptionError("shape", reason)
    return shape


def _as_shape(shape: Any) -> Shape:
    """The sides of a signal, from a tuple or from text such as 8x8."""
    sides = re.split(r"[x×, ]+", shape.lower().strip("[]() ")) if isinstance(shape, str) else shape
    numbers = [as_number(side) for side in np.ravel(sides)]
    if not all(isinstance(side, int) and side > 0 for side in numbers):
        raise OptionError("shape", f"'{shape}' is not valid. Give the sides, such as 8x8.")
    return tuple(int(side) for side in numbers if side)
