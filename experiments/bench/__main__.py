"""Measure some sections or parts. Each is stored as it ends, and written into the manual."""

import argparse
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from experiments.bench import (
    accuracy,
    calls,
    detectors,
    images,
    microscope,
    mismatch,
    releases,
    scaling,
    speed,
    theory,
    tiles,
    trust,
)
from experiments.bench.tools import ROOT, Bench, NoHistoryError, Row
from experiments.markdown import as_markdown, embed

Part = Callable[[Bench], Iterator[Row]]

RESULTS = ROOT / "results" / "bench"
# Each is a table of docs/benchmarks.md.
SECTIONS: dict[str, list[Part]] = {
    "accuracy": [
        accuracy.noise_free,
        accuracy.noisy,
        detectors.accuracy,
        accuracy.priors,
        accuracy.adaptive,
    ],
    "theory": [theory.against_bayes],
    "trust": [trust.awkward_mix, mismatch.mismatched_mix],
    "microscope": [
        microscope.slides,
        microscope.real_frames,
        microscope.simulated,
        microscope.cost,
    ],
    "tiles": [tiles.detail, tiles.growth],
    "speed": [speed.solver_speed, calls.solves, calls.commands, theory.cost],
    "size": [images.total_variation, images.whole_image, speed.lifted_memory],
    "runner": [scaling.workers, scaling.runner],
}
# These take long, run only when named, and stay out of the manual.
COMPARISONS: dict[str, list[Part]] = {
    "releases": [releases.noisy_config, releases.predict, releases.solves, releases.whole_image],
    "figures": [releases.all_configs],
}


def name_of(part: Part) -> str:
    return f"{part.__module__.rpartition('.')[2]}.{part.__name__}"


def measure(part: Part) -> None:
    print(f"Measuring {name_of(part)}", file=sys.stderr)
    with tempfile.TemporaryDirectory() as folder:
        try:
            table = pd.DataFrame(part(Bench(Path(folder))), columns=Row._fields)
        except NoHistoryError as reason:
            return print(f"Skipped: {reason}", file=sys.stderr)
    table["met"] = table.met.map({True: "yes", False: "no"})
    print(as_markdown(table), flush=True)
    RESULTS.mkdir(parents=True, exist_ok=True)
    table.to_csv(RESULTS / f"{name_of(part)}.csv", index=False)
    for section, parts in SECTIONS.items():
        paths = [RESULTS / f"{name_of(each)}.csv" for each in parts]
        if part in parts and all(map(Path.exists, paths)):
            rows = pd.concat(pd.read_csv(path, dtype=str) for path in paths)
            embed(ROOT / "docs" / "benchmarks.md", section, rows[["case", "measured"]])
            print(f"Rewrote '{section}' in docs/benchmarks.md", file=sys.stderr)


def main() -> None:
    known = SECTIONS | COMPARISONS
    listing = "\n".join(f"{name}: {' '.join(map(name_of, parts))}" for name, parts in known.items())
    known |= {name_of(part): [part] for parts in known.values() for part in parts}
    parser = argparse.ArgumentParser(
        "python -m experiments.bench",
        epilog=listing,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    default = f"by default all but {' and '.join(COMPARISONS)}"
    parser.add_argument("names", nargs="*", help=f"sections or parts, as below; {default}")
    names = parser.parse_args().names or SECTIONS
    if unknown := set(names) - known.keys():
        parser.error(f"no such section or part: {', '.join(unknown)}. Choose from:\n{listing}")
    for part in dict.fromkeys(part for name in names for part in known[name]):
        measure(part)


if __name__ == "__main__":
    main()
