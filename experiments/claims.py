"""Each quantitative claim of the paper, beside the value measured from the shipped runs."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bpr_cli.core.detectors.comparator import Comparator
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.simulation.tracing import TRACED
from bpr_cli.runs.directory import RunDirectory
from experiments.markdown import as_markdown

HOLDS, FAILS, UNDECIDED = "holds", "does not hold", "too few trials to say"
SOONER = "fewer iterations to within 1 dB of the end"


class Claim(NamedTuple):
    claim: str
    test: str
    measured: str
    verdict: str


def judge(margins: pd.Series | pd.DataFrame) -> str:
    """Of the claim that no column's mean is negative, from a row per trial."""
    table = pd.DataFrame(margins)
    half = stats.t.ppf(0.975, table.count() - 1) * table.sem()
    return _by_intervals(table.mean() - half, table.mean() + half)


def _by_intervals(low: pd.Series, high: pd.Series) -> str:
    return FAILS if (high < 0).any() else HOLDS if (low >= 0).all() else UNDECIDED


class Run:
    """Its tables have a row per trial, and a column for each value of the swept key `by`."""

    def __init__(self, folder: Path, by: str = "solver") -> None:
        self.folder, self._by = folder, by
        info = folder / "run.json"
        if not info.exists() or json.loads(info.read_text())["state"] != "complete":
            sys.exit(f"{folder} is not a complete run. Make it with: make {folder.name}")

    def final(self, metric: str = "srer_db") -> pd.DataFrame:
        rows = pd.read_csv(self.folder / "results.csv")
        rows = rows if self._by == "solver" else rows[rows.solver == "bpr"]
        return rows.pivot_table(metric, "trial", self._by, sort=False)

    def of_traces(self, metric: str, measure: Callable[[np.ndarray], float]) -> pd.DataFrame:
        directory = RunDirectory(self.folder)
        plan, found = directory.plan(), dict[object, list[float]]()
        for cell, trial in product(plan.cells, range(plan.trials)):
            record = directory.read_record(cell.record_name(trial, 0))
            if record is None or record.trace is None:
                sys.exit(f"{self.folder} lacks a trace. Make it with: make {self.folder.name}")
            value = measure(record.trace[:, TRACED.index(metric)])
            found.setdefault(cell.columns[self._by], []).append(value)
        return pd.DataFrame(found)

    def settling(self) -> pd.DataFrame:
        """The iterations that each solver needs to come within 1 dB of its final SRER."""
        return self.of_traces("srer_db", lambda srer: _first(srer >= srer[-1] - 1))


def _first(is_reached: np.ndarray) -> int:
    """The iteration, or one more than there are if it is never reached."""
    return int(np.append(is_reached, True).argmax()) + 1


def _steps(table: pd.DataFrame) -> pd.DataFrame:
    return table.diff(axis=1).iloc[:, 1:]


def _leads(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns="bpr").rsub(table.bpr, axis=0)


def _with_interval(values: pd.Series, spec: str = ".1f") -> str:
    half = stats.t.ppf(0.975, len(values) - 1) * values.sem()
    return f"{values.mean():{spec}}" + f" ± {half:{spec}}" * (len(values) > 1)


def _listed(values: Iterable[float], spec: str = ".1f") -> str:
    return ", ".join(format(value, spec) for value in values)


def _against(values: pd.Series, unit: str, where: str, spec: str = ".1f") -> str:
    return f"{_listed(values, spec)}{unit} at {where} {_listed(values.index, 'g')}"


def _named(table: pd.DataFrame, spec: str = ".1f") -> str:
    return ", ".join(f"{name} {value:{spec}}" for name, value in table.mean().items())


def _lead_claim(claim: str, srer: pd.DataFrame, least: float) -> Claim:
    leads = _leads(srer)
    measured = f"{_with_interval(leads[leads.mean().idxmin()])} dB ({_named(srer)})"
    return Claim(claim, f"{least} dB or more", measured, judge(leads - least))


def noise_free(results: Path) -> Iterator[Claim]:
    law = IntensityModel(is_complex=False)
    tau = float(law.quantile(0.5))
    constants = [tau, *Comparator().centroids(np.array([-1, 1]), tau, law)]
    yield Claim(
        "The threshold is 0.4550, and the centroids 0.1427 and 1.8573",
        "to 0.0001",
        _listed(constants, ".5f"),
        HOLDS if np.allclose(constants, [0.4550, 0.1427, 1.8573], rtol=0, atol=1e-4) else FAILS,
    )
    run = Run(results / "oversampling", "oversampling")
    srer = run.final()
    measured = f"{_with_interval(srer[20])} dB"
    yield Claim("Nearly 25 dB at m = 20n", "24.5 dB or more", measured, judge(srer[20] - 24.5))
    measured = _against(srer.mean(), " dB", "m/n")
    yield Claim("SRER rises with m/n", "at every step", measured, judge(_steps(srer)))
    needed = run.of_traces("consistency", lambda share: _first(share >= 0.95))
    yield Claim(
        "Consistency converges faster at higher m/n",
        "iterations to 95% fall (never counts as 301)",
        _against(needed.mean(), "", "m/n", ".0f"),
        judge(-_steps(needed)),
    )


def baselines(results: Path) -> Iterator[Claim]:
    run = Run(results / "baselines")
    yield _lead_claim("BPR is about 5 dB above the baselines", run.final(), 4)
    shares, settling = run.final("consistency"), run.settling()
    measured = _named(shares, ".3f")
    yield Claim("BPR is the most consistent", "the highest", measured, judge(_leads(shares)))
    measured = _named(settling, ".0f")
    yield Claim("The baselines converge sooner", SOONER, measured, judge(_leads(settling)))

    run = Run(results / "fourier")
    yield _lead_claim("With masks, BPR is about 4 dB above PhaseLift", run.final(), 3)
    measured = _named(settling := run.settling(), ".0f")
    yield Claim("With masks, PhaseLift converges sooner", SOONER, measured, judge(_leads(settling)))
    srer = Run(results / "fourier-unmasked").final()
    yield Claim("Without masks, both fail", "below 3 dB", f"{_named(srer)} dB", judge(3 - srer))


def noise(results: Path) -> Iterator[Claim]:
    srer = Run(results / "noisy", "snr_db").final()
    measured = _against(srer.mean(), " dB", "SNR")
    yield Claim("SRER rises with the input SNR", "at every step", measured, judge(_steps(srer)))
    loss = srer[np.inf] - srer[30]
    yield Claim(
        "An input SNR of 30 dB is nearly as good as no noise",
        "within 1 dB",
        f"{_with_interval(loss)} dB lower",
        judge(1 - loss),
    )
    run = Run(results / "crb", "snr_db")
    srer, bound = run.final(), run.final("crb_srer_db").dropna(axis=1)
    gap = bound - srer[bound.columns]
    yield Claim(
        "BPR is within 2 to 3 dB of the bound at all input SNRs",
        "never over 3 dB below it",
        _against(gap.mean(), " dB below", "SNR"),
        judge(3 - gap),
    )
    yield Claim(
        "The Cramér-Rao bound is the benchmark for BPR",
        "BPR never exceeds it",
        f"bound {_against(bound.mean(), ' dB', 'SNR')}; BPR ends at {srer.mean().iloc[-1]:.1f}",
        judge(gap),
    )
    spread, freedom = srer.std(), len(srer) - 1
    most, least = (spread * np.sqrt(freedom / q) for q in stats.chi2.interval(0.95, freedom))
    yield Claim(
        "The spread over matrices is within 1 dB",
        "at every SNR",
        _against(spread, " dB", "SNR", ".2f"),
        _by_intervals(1 - most, 1 - least),
    )


def images(results: Path) -> Iterator[Claim]:
    """Peppers cannot be shipped, so its claims are judged only where a user has run it."""
    has_peppers = (results / "peppers").exists()
    run = Run(results / ("peppers" if has_peppers else "image"), "oversampling")
    psnr, ssim = run.final("psnr_db"), run.final("ssim")
    image = "Peppers" if has_peppers else "camera, not Peppers"
    measured = f"{_with_interval(psnr[20])} dB and {_with_interval(ssim[20], '.3f')} ({image})"
    for claim, stated_psnr, stated_ssim in (
        ("Peppers at m = 20n has 29.60 dB PSNR and 0.64 SSIM", 29.6, 0.64),
        ("The conclusion's 30 dB PSNR and 0.75 SSIM", 30, 0.75),
    ):
        margins = pd.concat([psnr[20] - stated_psnr + 0.5, ssim[20] - stated_ssim + 0.02], axis=1)
        verdict = judge(margins) if has_peppers else "not judged"
        yield Claim(claim, "at most 0.5 dB and 0.02 less", measured, verdict)
    yield Claim(
        "PSNR and SSIM rise with m/n",
        "at every step",
        f"{_listed(psnr.mean())} dB and {_against(ssim.mean(), '', 'm/n', '.2f')} ({image})",
        judge(pd.concat([_steps(psnr), _steps(ssim)], axis=1, ignore_index=True)),
    )


def descent(results: Path) -> Iterator[Claim]:
    run = Run(results / "momentum")
    cost = run.of_traces("cost", lambda cost: cost[-1])
    measured, verdict = _named(cost, ".2g"), judge(-_leads(cost))
    yield Claim("Momentum lowers the cost faster", "a lower final cost", measured, verdict)
    rises = run.of_traces("cost", lambda cost: (np.diff(cost) > 0).sum()).pgd.sum()
    yield Claim(
        "Without momentum the cost falls in each iteration",
        "never rises",
        f"it rose {rises} times",
        FAILS if rises else HOLDS,
    )


def run_times(results: Path) -> Iterator[Claim]:
    run = Run(results / "runtime")
    share = pd.read_csv(run.folder / "timing.csv", index_col="solver").line_search_share["bpr"]
    yield Claim(
        "The line search takes 99.7% of BPR's time",
        "99% or more",
        f"{share:.0%}: this search does not visit the grid",
        HOLDS if share >= 0.99 else FAILS,
    )
    order = ["twf", "altmin", "phaselift", "bpr"]
    ms = 1e3 * run.final("seconds")[order] / run.final("iterations")[order]
    yield Claim(
        "Per iteration: TWF 0.193, AltMin 9.9, PhaseLift 68.9, BPR 631.8 ms",
        "the same order",
        f"{_named(ms, '.2g')} ms",
        judge(_steps(ms)),
    )


def claims_table(results: Path) -> pd.DataFrame:
    groups = noise_free, baselines, noise, images, descent, run_times
    return pd.DataFrame([claim for group in groups for claim in group(results)])


if __name__ == "__main__":
    print(as_markdown(claims_table(Path("results"))))
