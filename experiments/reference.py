"""Copy the small tables and pictures that the docs show, and rewrite the docs' generated tables."""

import re
from pathlib import Path

import pandas as pd
from PIL import Image

from experiments.claims import Run, claims_table
from experiments.markdown import as_markdown
from experiments.overview import draw_overview

RESULTS = Path("results")
REFERENCE = RESULTS / "reference"
BENCH_TABLES = {
    "accuracy": ["noise-free", "noise", "detectors", "priors", "adaptive"],
    "theory": ["theory"],
    "trust": ["trust"],
    "microscope": ["blood-smears", "microscope", "microscope-cost"],
    "speed": ["speed", "solves", "adaptive-speed", "noisy-config", "figures"],
    "size": ["tv", "whole-image", "memory", "workers", "runner"],
}


def _embed(page: str, name: str, table: pd.DataFrame) -> None:
    path = Path("docs", page)
    start, end = f"<!-- generated: {name} -->", "<!-- end -->"
    text, count = re.subn(
        f"{start}.*?{end}",
        lambda _: f"{start}\n{as_markdown(table)}\n{end}",
        path.read_text("utf-8"),
        flags=re.DOTALL,
    )
    if count != 1:
        raise SystemExit(f"{path} must have the line {start} once.")
    path.write_text(text, "utf-8")


def _srer_table(name: str, rows: list[str], columns: str) -> pd.DataFrame:
    summary = Run(RESULTS / name).summary(*rows)
    table = summary.pivot_table("srer_db_mean", rows, columns, sort=False).map("{:.1f}".format)
    heading = "m/n = {:g}" if columns == "oversampling" else "SNR {:g} dB"
    return table.rename(columns=heading.format).rename(columns={"SNR inf dB": "no noise"})


def main() -> None:
    REFERENCE.mkdir(exist_ok=True)
    for config in sorted(Path("configs").glob("*.yaml")):
        run = Run(RESULTS / config.stem)
        summary = pd.read_csv(run.folder / "summary.csv")
        # Timings differ on every run, and would only make noise in the history.
        summary = summary.loc[:, ~summary.columns.str.startswith("seconds")]
        summary.to_csv(REFERENCE / f"{config.stem}.csv", index=False, float_format="%.6g")
        for figure in (run.folder / "figures").glob("*.png"):
            name = config.stem if figure.stem == config.stem else f"{config.stem}-{figure.stem}"
            with Image.open(figure) as image:  # lossless: a palette would add false detail
                image.convert("RGB").save(REFERENCE / f"{name}.png", optimize=True)

    overview = draw_overview(Path("configs", "microscope.yaml"), RESULTS / "microscope")
    (REFERENCE / "overview.png").write_bytes(overview)
    _embed("../README.md", "headline", _headline())
    _embed("claims.md", "claims", claims_table(RESULTS))
    solvers = _srer_table("solvers", ["solver"], "oversampling")
    _embed("benchmarks.md", "solvers", solvers.reset_index())
    schemes = _srer_table("thresholds", ["oversampling", "threshold"], "snr_db").loc[20]
    _embed("thresholds.md", "thresholds", schemes.reset_index())
    _embed_benchmarks()


def _embed_benchmarks() -> None:
    """A table is rewritten only if `make bench` has measured all its parts."""
    for name, parts in BENCH_TABLES.items():
        paths = [RESULTS / "bench" / f"{part}.csv" for part in parts]
        if all(map(Path.exists, paths)):
            rows = pd.concat(pd.read_csv(path, dtype=str) for path in paths)
            _embed("benchmarks.md", name, rows[["case", "measured"]])


def _headline() -> pd.DataFrame:
    def srer(name: str, query: str) -> str:
        return f"{pd.read_csv(RESULTS / name / 'summary.csv').query(query).srer_db_mean.item():.1f}"

    at = "oversampling == 20 and solver =="
    adaptive = f"{at} 'bayes' and threshold == 'adaptive' and snr_db > 100"
    rows = {
        "`twf`, the best method that the paper compares with": srer("solvers", f"{at} 'twf'"),
        "`bpr`, the paper's algorithm": srer("solvers", f"{at} 'bpr'"),
        "`bayes`, the default here": srer("solvers", f"{at} 'bayes'"),
        "`bayes`, with thresholds that adapt to the signal": srer("thresholds", adaptive),
    }
    return pd.DataFrame(rows.items(), columns=["solver", "SRER (dB)"])


if __name__ == "__main__":
    main()
