"""Mean accuracy at n = 64 and m = 20n, unless a case says otherwise."""

from collections.abc import Iterable, Iterator

import numpy as np

from experiments.bench.tools import Bench, Row

TRIALS = 100


def at_least(case: str, least: float, value: float) -> Row:
    return Row(case, f"{least:g} dB or more", f"{value:.1f} dB", value >= least)


def listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.1f}" for value in values) + " dB"


def noise_free(bench: Bench) -> Iterator[Row]:
    sensing = {"oversampling": [4, 20]}
    rows = bench.sweep("clean", trials=4 * TRIALS, sensing=sensing, solvers=["ml", "bayes"])
    means = rows.groupby(["solver", "oversampling"]).mean(numeric_only=True)
    for solver, ratio, least in (("bayes", 20, 26.8), ("ml", 20, 26.3), ("bayes", 4, 13)):
        yield at_least(f"`{solver}`, no noise, m = {ratio}n", least, means.srer_db[solver, ratio])
    error = (means.predicted_srer_db - means.srer_db)["bayes"]
    case = "predicted minus measured SRER, no noise, m = 4n, 20n"
    yield Row(case, "within 1 dB", listed(error), error.abs().max() <= 1)


def noisy(bench: Bench) -> Iterator[Row]:
    rows = bench.sweep(
        "noisy",
        trials=TRIALS,
        signal="sinusoids",
        noise={"snr_db": [10, 15, 20, 25, 30]},
        solvers=[{"name": name, "noise_std": ["auto", "known"]} for name in ("bayes", "ml")],
    )
    means = rows.groupby(["solver", "noise_source", "snr_db"]).mean(numeric_only=True)
    where = "input SNR 10, 15, 20, 25, 30 dB"
    for solver in ("bayes", "ml"):
        known, estimated = means.loc[solver, "known"], means.loc[solver, "estimated"]
        gap, cost = known.crb_srer_db - known.srer_db, known.srer_db - estimated.srer_db
        case = f"`{solver}` below the bound, noise known, {where}"
        yield Row(case, "1 dB at most", listed(gap), gap.max() <= 1)
        case = f"`{solver}`, the cost of estimating the noise there"
        yield Row(case, "under 0.7 dB", listed(cost), cost.max() < 0.7)
    bayes = means.loc["bayes", "estimated"].loc[15:]
    error = bayes.predicted_srer_db - bayes.srer_db
    case = "predicted minus measured SRER, noise estimated, input SNR 15 to 30 dB"
    yield Row(case, "within 1 dB", listed(error), error.abs().max() <= 1)


def priors(bench: Bench) -> Iterator[Row]:
    rows = bench.sweep(
        "sparse",
        trials=40,
        signal={"kind": "sparse", "n": 256, "nonzeros": 8},
        sensing={"oversampling": 4},
        solvers=[{"name": "bayes", "prior": "sparse"}],
    )
    yield at_least("`sparse` prior, n = 256, 8 non-zeros, m = 4n", 36, rows.srer_db.mean())
    solvers = [{"name": "bayes", "prior": "smooth"}]
    rows = bench.sweep("smooth", trials=2, signal="image", solvers=solvers)
    yield at_least("`smooth` prior, PSNR of `camera` in 8 × 8 patches", 36, rows.psnr_db.mean())


def adaptive(bench: Bench) -> Iterator[Row]:
    config = bench.config("clean", trials=TRIALS, threshold="adaptive", solvers=["bayes"])
    each = bench.bpr("run", config, "--quiet", "--jobs", "1").seconds / TRIALS
    srer = bench.results("clean").srer_db
    yield at_least("adaptive thresholds, no noise", 80, srer.mean())
    yield at_least(f"adaptive thresholds, the worst of {TRIALS} trials", 40, srer.min())
    case = "adaptive thresholds, one trial with its decoding"
    yield Row(case, "about 1 s or less", f"{each:.2f} s", each <= 1.2)

    rows = bench.sweep(
        "noisy",
        trials=40,
        threshold=["equiprobable", "adaptive"],
        noise={"snr_db": [10, 20, 30, 40]},
        solvers=["bayes"],
    )
    means = rows.groupby(["threshold", "snr_db"]).srer_db.mean()
    gain = means["adaptive"] - means["equiprobable"]
    case = "adaptive minus fixed, input SNR 10, 20, 30, 40 dB"
    yield Row(case, "never negative", listed(gain), bool(np.all(gain >= 0)))
