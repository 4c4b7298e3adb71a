"""What is assumed of the signal before any reading. A new prior is a file here and a name below.

`bayes` takes the posterior mean under a `Prior`. A `Penalty` is minus the logarithm of a prior
that couples the entries, under which `ml` takes the posterior's maximum.
"""

from collections.abc import Callable

import numpy as np

from bpr_cli.core.priors.base import Prior
from bpr_cli.core.priors.smooth import Smooth
from bpr_cli.core.priors.sparse import Sparse
from bpr_cli.core.priors.total_variation import total_variation

Penalty = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From a signal to its cost and that cost's gradient."""

PRIORS: dict[str, type[Prior]] = {"gaussian": Prior, "sparse": Sparse, "smooth": Smooth}
PENALTIES: dict[str, Penalty] = {"tv": total_variation}
