"""bpr solve --dask."""

import numpy as np
import yaml

from tests.cluster.conftest import Watched, needs_extra
from tests.microscope.slides import photographed

pytestmark = needs_extra


def test_tiles_and_columns_come_out_as_they_do_here(bpr, cluster):
    case, rng = photographed(side=48, leds=3, upsampling=2), np.random.default_rng(0)
    bpr.write("scope.yaml", yaml.safe_dump({"sensing": case.sensing}))
    np.save(bpr.folder / "frames.npy", case.frames)
    A = rng.standard_normal((80, 4))
    np.savez(bpr.folder / "columns.npz", A=A, y=(A @ rng.standard_normal((4, 3))) ** 2 > 2, tau=2)
    tiles = "--instrument", "scope.yaml", "--bits", "frames.npy", "--binarise", "intensities"
    cluster.start().add_worker("only", "--nthreads=2")
    for given in ((*tiles, "--set", "tile=32", "--solver", "qfp"), ("columns.npz",)):
        Watched(bpr, "solve", *given, "--out", "far", "--force", "--dask", cluster.address).ends()
        Watched(bpr, "solve", *given, "--out", "here", "--force", "--jobs", 1).ends()
        far, here = (np.load(bpr.folder / out / "estimate.npy") for out in ("far", "here"))
        np.testing.assert_array_equal(far, here)
