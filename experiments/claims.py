"""Each quantitative claim of the paper, beside the value measured from the shipped runs."""

import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bpr_cli.core.detectors.comparator import Comparator
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.runs.directory import RunDirectory
from experiments.markdown import as_markdown

BASELINES = ["phaselift", "twf", "altmin"]


class Claim(NamedTuple):
    claim: str
    test: str
    measured: str
    holds: bool | None


class Run:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        info = folder / "run.json"
        if not info.exists() or json.loads(info.read_text())["state"] != "complete":
            sys.exit(f"{folder} is not a complete run. Make it with: make {folder.name}")

    def summary(self, *index: str) -> pd.DataFrame:
        return pd.read_csv(self.folder / "summary.csv", index_col=list(index))

    def traces(self, by: str, metric: str) -> pd.DataFrame:
        """A row per iteration, and a column for each value of `by`."""
        table = pd.read_csv(self.folder / "trace.csv")
        return table.pivot(index="iteration", columns=by, values=f"{metric}_mean").ffill()

    def settling(self) -> pd.Series:
        """The iterations that each solver needs to come within 1 dB of its final SRER."""
        srer = self.traces("solver", "srer_db")
        return (srer >= srer.iloc[-1] - 1).idxmax()


def _listed(values: Iterable[float], spec: str = ".1f") -> str:
    return ", ".join(format(value, spec) for value in values)


def _against(values: pd.Series, unit: str, where: str, spec: str = ".1f") -> str:
    return f"{_listed(values, spec)}{unit} at {where} {_listed(values.index, 'g')}"


def _named(values: pd.Series, spec: str = ".1f") -> str:
    return ", ".join(f"{name} {value:{spec}}" for name, value in values.items())


def noise_free(results: Path) -> Iterator[Claim]:
    law = IntensityModel(is_complex=False)
    tau = float(law.quantile(0.5))
    constants = [tau, *Comparator().centroids(np.array([-1, 1]), tau, law)]
    yield Claim(
        "The threshold is 0.4550, and the centroids 0.1427 and 1.8573",
        "to 0.0001",
        _listed(constants, ".5f"),
        np.allclose(constants, [0.4550, 0.1427, 1.8573], rtol=0, atol=1e-4),
    )
    run = Run(results / "oversampling")
    srer = run.summary("oversampling").srer_db_mean
    yield Claim(
        "Nearly 25 dB at m = 20n", "24.5 dB or more", f"{srer[20]:.1f} dB", srer[20] >= 24.5
    )
    rises = srer.is_monotonic_increasing
    yield Claim("SRER rises with m/n", "at every step", _against(srer, " dB", "m/n"), rises)
    reached = run.traces("oversampling", "consistency") >= 0.95
    needed = reached.idxmax().where(reached.any(), np.inf)
    yield Claim(
        "Consistency converges faster at higher m/n",
        "iterations to 95% fall",
        _against(needed, "", "m/n", "g").replace("inf", "never"),
        needed.is_monotonic_decreasing,
    )


def baselines(results: Path) -> Iterator[Claim]:
    run = Run(results / "baselines")
    final, settling = run.summary("solver"), run.settling()
    srer, consistency = final.srer_db_mean, final.consistency_mean
    lead = srer["bpr"] - srer[BASELINES].max()
    measured = f"{lead:.1f} dB ({_named(srer)})"
    yield Claim("BPR is about 5 dB above the baselines", "4 dB or more", measured, lead >= 4)
    is_best = consistency.idxmax() == "bpr"
    yield Claim("BPR is the most consistent", "the highest", _named(consistency, ".3f"), is_best)
    sooner = "fewer iterations to within 1 dB of the end"
    is_last = settling.idxmax() == "bpr"
    yield Claim("The baselines converge sooner", sooner, _named(settling, "d"), is_last)

    run = Run(results / "fourier")
    srer, settling = run.summary("solver").srer_db_mean, run.settling()
    lead = srer["bpr"] - srer["phaselift"]
    measured = f"{lead:.1f} dB ({_named(srer)})"
    yield Claim(
        "With masks, BPR is about 4 dB above PhaseLift", "3 dB or more", measured, lead >= 3
    )
    is_last = settling["phaselift"] < settling["bpr"]
    yield Claim("With masks, PhaseLift converges sooner", sooner, _named(settling, "d"), is_last)
    srer = Run(results / "fourier-unmasked").summary("solver").srer_db_mean
    yield Claim("Without masks, both fail", "below 3 dB", f"{_named(srer)} dB", srer.max() < 3)


def noise(results: Path) -> Iterator[Claim]:
    srer = Run(results / "noisy").summary("snr_db").srer_db_mean
    rises = srer.is_monotonic_increasing
    yield Claim(
        "SRER rises with the input SNR", "at every step", _against(srer, " dB", "SNR"), rises
    )
    loss = srer[np.inf] - srer[30]
    yield Claim(
        "An input SNR of 30 dB is nearly as good as no noise",
        "within 1 dB",
        f"{loss:.1f} dB lower",
        abs(loss) <= 1,
    )
    bpr = Run(results / "crb").summary("solver", "snr_db").loc["bpr"]
    bound, spread = bpr.crb_srer_db_mean.dropna(), bpr.srer_db_trial_std
    gap = (bound - bpr.srer_db_mean).dropna()
    yield Claim(
        "BPR is within 2 to 3 dB of the bound at all input SNRs",
        "never over 3 dB below it",
        _against(gap, " dB below", "SNR"),
        gap.max() <= 3,
    )
    yield Claim(
        "The Cramér-Rao bound is the benchmark for BPR",
        "BPR never exceeds it",
        f"bound {_against(bound, ' dB', 'SNR')}; BPR ends at {bpr.srer_db_mean.iloc[-1]:.1f}",
        gap.min() >= 0,
    )
    measured = _against(spread, " dB", "SNR", ".2f")
    yield Claim(
        "The spread over matrices is within 1 dB", "at every SNR", measured, spread.max() <= 1
    )


def images(results: Path) -> Iterator[Claim]:
    """Peppers cannot be shipped, so its claims are judged only where a user has run it."""
    has_peppers = (results / "peppers").exists()
    run = Run(results / ("peppers" if has_peppers else "image"))
    bpr = run.summary("solver", "oversampling").loc["bpr"]
    psnr, ssim = bpr.psnr_db_mean, bpr.ssim_mean
    image = "Peppers" if has_peppers else "camera, not Peppers"
    for claim, stated_psnr, stated_ssim in (
        ("Peppers at m = 20n has 29.60 dB PSNR and 0.64 SSIM", 29.6, 0.64),
        ("The conclusion's 30 dB PSNR and 0.75 SSIM", 30, 0.75),
    ):
        holds = psnr[20] >= stated_psnr - 0.5 and ssim[20] >= stated_ssim - 0.02
        measured = f"{psnr[20]:.2f} dB and {ssim[20]:.3f} ({image})"
        yield Claim(claim, "at most 0.5 dB and 0.02 less", measured, holds if has_peppers else None)
    yield Claim(
        "PSNR and SSIM rise with m/n",
        "at every step",
        f"{_listed(psnr)} dB and {_against(ssim, '', 'm/n', '.2f')} ({image})",
        psnr.is_monotonic_increasing and ssim.is_monotonic_increasing,
    )


def descent(results: Path) -> Iterator[Claim]:
    run = Run(results / "momentum")
    cost = run.traces("solver", "cost")
    is_faster = cost.bpr.iloc[-1] < cost.pgd.iloc[-1]
    measured = _named(cost.iloc[-1], ".2g")
    yield Claim("Momentum lowers the cost faster", "a lower final cost", measured, is_faster)

    directory = RunDirectory(run.folder)
    plan = directory.plan()
    pgd = next(cell for cell in plan.cells if cell.columns["solver"] == "pgd")
    records = (directory.read_record(pgd.record_name(*draw)) for draw in plan.draws())
    traces = (record.trace for record in records if record)
    steps = np.concatenate([np.diff(trace[:, 2]) for trace in traces if trace is not None])
    rises = int((steps > 0).sum())
    measured = f"it rose in {rises} of {steps.size} iterations"
    yield Claim(
        "Without momentum the cost falls in each iteration", "never rises", measured, not rises
    )


def run_times(results: Path) -> Iterator[Claim]:
    timing = pd.read_csv(Run(results / "runtime").folder / "timing.csv", index_col="solver")
    share, ms = timing.line_search_share["bpr"], 1e3 * timing.seconds_per_iteration.sort_values()
    measured = f"{share:.0%}: this search does not visit the grid"
    yield Claim("The line search takes 99.7% of BPR's time", "99% or more", measured, share >= 0.99)
    yield Claim(
        "Per iteration: TWF 0.193, AltMin 9.9, PhaseLift 68.9, BPR 631.8 ms",
        "the same order",
        f"{_named(ms, '.2g')} ms",
        list(ms.index) == ["twf", "altmin", "phaselift", "bpr"],
    )


def claims_table(results: Path) -> pd.DataFrame:
    groups = noise_free, baselines, noise, images, descent, run_times
    table = pd.DataFrame([claim for group in groups for claim in group(results)])
    words = ["not judged" if holds is None else "yes" if holds else "no" for holds in table.holds]
    return table.assign(holds=words)


if __name__ == "__main__":
    print(as_markdown(claims_table(Path("results"))))
