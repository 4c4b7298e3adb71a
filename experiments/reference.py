"""Copy the small tables and pictures that the docs show, and rewrite the docs' generated tables."""

from pathlib import Path

import pandas as pd
from PIL import Image

from experiments.claims import Run, claims_table
from experiments.markdown import embed
from experiments.overview import draw_overview

RESULTS = Path("results")
REFERENCE = RESULTS / "reference"


def _srer_table(name: str, rows: list[str], columns: str) -> pd.DataFrame:
    summary = pd.read_csv(RESULTS / name / "summary.csv")
    summary["shown"] = summary.apply("{0.srer_db_mean:.1f} ± {0.srer_db_ci95:.1f}".format, axis=1)
    table = summary.pivot_table("shown", rows, columns, aggfunc="first", sort=False)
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
    embed(Path("README.md"), "headline", _headline())
    embed(Path("docs/claims.md"), "claims", claims_table(RESULTS))
    solvers = _srer_table("solvers", ["solver"], "oversampling")
    embed(Path("docs/benchmarks.md"), "solvers", solvers.reset_index())
    schemes = _srer_table("thresholds", ["oversampling", "threshold"], "snr_db").loc[20]
    embed(Path("docs/thresholds.md"), "thresholds", schemes.reset_index())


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
