import argparse
import sys
import tempfile
from pathlib import Path

import pandas as pd

from experiments.bench import accuracy, detectors, scaling, speed, theory, trust
from experiments.bench.tools import Bench, Row
from experiments.markdown import as_markdown

PARTS = {
    "speed": speed.solver_speed,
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
    "whole-image": scaling.whole_image,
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
    rows: list[Row] = []
    for name in chosen or PARTS:
        print(f"Measuring {name}", file=sys.stderr)
        with tempfile.TemporaryDirectory() as folder:
            rows += known[name](Bench(Path(folder)))
    table = pd.DataFrame(rows)
    table["met"] = table.met.map({True: "yes", False: "no"})
    print(as_markdown(table))
    if not chosen:
        Path("results").mkdir(exist_ok=True)
        table.to_csv("results/bench.csv", index=False)


if __name__ == "__main__":
    main()
