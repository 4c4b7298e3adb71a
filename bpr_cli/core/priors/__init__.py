"""What is assumed of the signal before any reading."""

from bpr_cli.core.priors.base import Prior
from bpr_cli.core.priors.gaussian import Gaussian
from bpr_cli.core.priors.smooth import Smooth
from bpr_cli.core.priors.sparse import Sparse

PRIORS: dict[str, type[Prior]] = {"gaussian": Gaussian, "sparse": Sparse, "smooth": Smooth}
