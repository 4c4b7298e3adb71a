"""The README's first picture: the bits of the shipped microscope, and what `fpm` makes of them."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from bpr_cli.config.experiment import load_experiment
from bpr_cli.report.run_results import RunResults
from bpr_cli.report.style import paper_style, render
from bpr_cli.runs.directory import RunDirectory

SHOWN = 3  # frames a side


def draw_overview(config: Path, run: Path) -> bytes:
    problem = next(load_experiment(config).grid.cells[0].scenario.blocks(0, 0)).problem
    count = problem.operator.readings_shape[0]
    side = round((problem.readings.size / count) ** 0.5)
    frames = problem.readings.reshape(count, side, side)
    directory = RunDirectory(run)
    results = RunResults(directory, directory.plan())
    labels = {label: record for (_, label), (_, record) in results.examples.items()}
    estimate = labels["fpm"].estimate

    with paper_style():
        figure = Figure(figsize=(9.6, 3.3))
        bits, gap, amplitude, phase = figure.subplots(1, 4, width_ratios=[1, 0.25, 1, 1])
        tiles = frames[np.arange(SHOWN**2) ** 2 % count]  # from the axis out into the dark field
        tiles = np.pad(tiles, ((0, 0), (2, 2), (2, 2)), constant_values=np.nan)
        mosaic = np.block([list(row) for row in tiles.reshape(SHOWN, SHOWN, *tiles.shape[1:])])
        bits.imshow(mosaic, colormaps["gray"].with_extremes(bad="#9db8d2"), interpolation="nearest")
        amplitude.imshow(np.abs(estimate), "gray", vmin=0, vmax=255)
        angles = np.angle(estimate * np.conj(estimate.sum()))
        phase.imshow(angles, "cividis", clim=np.quantile(angles, [0.002, 0.998]))
        gap.annotate("", (1, 0.5), (0, 0.5), arrowprops={"color": "0.3", "width": 3})
        titles = (
            f"In: {SHOWN**2} of {count} one-bit frames",
            "",
            "Out: the amplitude",
            "and the phase",
        )
        for axes, title in zip((bits, gap, amplitude, phase), titles, strict=True):
            axes.set_title(title, fontsize=12)
            axes.set_axis_off()
        return render(figure, "overview", "").png
