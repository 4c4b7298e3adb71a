"""bpr solve --dask."""

import numpy as np
import yaml

from bpr_cli import load_instrument, solve
from tests.cluster.conftest import Watched, needs_extra
from tests.microscope.slides import photographed

pytestmark = needs_extra


def test_tiles_and_columns_come_out_as_they_do_here(bpr, cluster):
    case, rng = photographed(side=48, leds=3, upsampling=2), np.random.default_rng(0)
    bpr.write("scope.yaml", yaml.safe_dump({"sensing": case.sensing}))
    np.save(bpr.folder / "frames.npy", frames := case.frames[:, :32])
    A = rng.standard_normal((80, 4))
    y = (A @ rng.standard_normal((4, 3))) ** 2 > 2
    np.savez(bpr.folder / "columns.npz", A=A, y=y, tau=2)
    tiles = "--instrument", "scope.yaml", "--bits", "frames.npy", "--binarise", "intensities"
    cluster.start().add_worker("only", "--nthreads=2")

    def far(*given):
        Watched(bpr, "solve", *given, "--out", "far", "--force", "--dask", cluster.address).ends()
        return np.load(bpr.folder / "far" / "estimate.npy")

    scope = load_instrument({"sensing": case.sensing})
    here = solve(scope, frames, solver="qfp", binarise="intensities", tile=32)
    np.testing.assert_array_equal(far(*tiles, "--set", "tile=32", "--solver", "qfp"), here.x)
    np.testing.assert_array_equal(far("columns.npz").T, [solve(A, bits, 2).x for bits in y.T])
