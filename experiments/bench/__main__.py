import argparse
import sys
import tempfile
from pathlib import Path

import pandas as pd

from experiments.bench import (
    accuracy,
    calls,
    detectors,
    images,
    microscope,
    scaling,
    speed,
    theory,
    trust,
)
from experiments.bench.tools import Bench
from experiments.markdown import as_markdown

RESULTS = Path("results", "bench")
PARTS = {
    "speed": speed.solver_speed,
    "solves": calls.solves,
    "adaptive-speed": calls.adaptive,
    "noisy-config": speed.noisy_config,
    "memory": speed.lifted_memory,
    "noise-free": accuracy.noise_free,
    "noise": accuracy.noisy,
    "detectors": detectors.accuracy,
    "trust": trust.awkward_mix,
    "priors": accuracy.priors,
    "adaptive": accuracy.adaptive,
    "theory": theory.against_bayes,
    "theory-cost": theory.cost,
    "tv": images.total_variation,
    "whole-image": images.whole_image,
    "microscope": microscope.simulated,
    "blood-smears": microscope.real_frames,
    "microscope-cost": microscope.cost,
    "workers": scaling.workers,
    "runner": scaling.runner,
}
# These take so long that they run only when named.
LONG_PARTS = {"figures": speed.all_configs}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.bench")
    known = PARTS | LONG_PARTS
    default = f"by default all but {', '.join(LONG_PARTS)}"
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(known)}; {default}")
    chosen = parser.parse_args().parts
    if unknown := set(chosen) - known.keys():
        parser.error(f"no such part: {', '.join(unknown)}")
    RESULTS.mkdir(parents=True, exist_ok=True)
    tables = []
    for name in chosen or PARTS:
        print(f"Measuring {name}", file=sys.stderr)
        with tempfile.TemporaryDirectory() as folder:
            tables.append(pd.DataFrame(known[name](Bench(Path(folder)))))
        tables[-1]["met"] = tables[-1].met.map({True: "yes", False: "no"})
        tables[-1].to_csv(RESULTS / f"{name}.csv", index=False)
    print(as_markdown(pd.concat(tables)))


if __name__ == "__main__":
    main()
