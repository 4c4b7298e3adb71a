"""`solve`: a recovery from arrays."""

from dataclasses import replace
from math import prod
from typing import Any

from bpr_cli.core.dataset import Setup
from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.inference.solver import Solver
from bpr_cli.core.recovery.arguments import as_dataset
from bpr_cli.core.recovery.result import Result
from bpr_cli.core.recovery.settings import solver_class
from bpr_cli.core.recovery.tiles import recovery_of

# Up to this many entries of A, `solve` with the default solver also runs the checks that refit.
MAX_CHECKED_ENTRIES = 2**24
_CUTTING = {"binarise", "bit_depth", "tile"}


def solve(
    A: Any,
    y: Any,
    threshold: Any = None,
    solver: str | type[Solver] = "auto",
    noise_std: float | str = "auto",
    field: str | None = None,
    *,
    detector: Detector | str | None = None,
    check: bool | None = None,
    holdout: float | None = None,
    seed: int = 0,
    shape: tuple[int, ...] | None = None,
    **options: Any,
) -> Result:
    """Recover x from the bits y, where y[i] is +1 if abs(A[i] @ x)**2 exceeds the threshold.

    Args:
        A: An m × n array, a sparse matrix, a SciPy `LinearOperator` with an adjoint, or an
            instrument from `load_instrument`. With an instrument, x is a picture.
        y: m bits as ±1, 0/1 or booleans, or the readings of `detector`. For an instrument, a
            stack of frames. NaN marks a dead reading.
        threshold: A number, or one per measurement, or for an instrument one per frame or per
            pixel. With None only x's direction is recovered.
        solver: A name from `bpr list`, or a subclass of `Solver`.
        noise_std: The standard deviation of the noise on the intensities, or "auto" to estimate
            it. Solvers with no model of the noise ignore it.
        field: "real" or "complex"; by default that of A.
        detector: A `Photon`, a `Quantiser`, a `Linear` or a `Comparator`, which is the default.
            Only the last takes a threshold.
        check: Whether to run the trust checks that refit, which takes about twice as long.
            By default they run for an instrument, and with the solver "auto" up to 2²⁴ entries
            of A.
        holdout: The share of the bits that the held-out check predicts. By default it is 0.2, or
            what the instrument says.
        seed: Seeds the random starts and the choice of held-out bits.
        shape: The signal's shape if it is an image, for its prior. x stays a vector.
        **options: The solver's own, such as `iterations` or `prior`. Also `invert=True` for a
            detector whose lowest reading is the brightest, and `binarise`, `bit_depth` and `tile`
            as for `bpr solve`.

    Raises:
        InputError: A `ValueError` whose message gives the cause and the fix.
    """
    # A plugin that is older than one of these arguments keeps its own option of that name.
    own = solver_class(solver).model_fields
    if detector is not None and "detector" in own:
        options["detector"], detector = detector, None
    cutting = {key: options.pop(key) for key in options.keys() & _CUTTING - own.keys()}
    dataset = as_dataset(A, y, threshold, detector, **cutting)
    if check is None:
        is_small = prod(dataset.operator.shape) <= MAX_CHECKED_ENTRIES
        check = isinstance(A, Setup) or (str(solver).lower() == "auto" and is_small)
    options.update(noise_std=noise_std, check=check, seed=seed)
    given = {"holdout": holdout, "field": field, "shape": shape}
    options.update({key: value for key, value in given.items() if value is not None})
    recovery = recovery_of(dataset, solver, options)
    (result,) = recovery.results(recovery.here)
    shape = dataset.picture_shape
    unlit = None if result.unlit is None else result.unlit.reshape(shape)
    return replace(result, x=result.x.reshape(shape), unlit=unlit)
