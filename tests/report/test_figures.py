"""Any sweep draws: the figures are inspected as objects, then rendered."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

from bpr_cli.config.experiment import load_experiment
from bpr_cli.report import figures, style
from bpr_cli.report.run_report import write_report
from bpr_cli.runs.directory import RunDirectory
from bpr_cli.runs.plan import Plan, arrays_of, tasks_of
from bpr_cli.runs.task import run_task

BASE = "trials: 2\nsignal: {n: 6}\nsolvers: [{name: bpr, iterations: 4}, twf]\n"


@pytest.fixture
def draw(tmp_path, monkeypatch):
    """Run a config, or every k-th task of it, and return its figures by name."""

    def draw(*overrides, done=slice(None)):
        drawn = {}

        def spy(figure, name, caption):
            drawn[name] = figure
            return style.render(figure, name, caption)

        monkeypatch.setattr(figures, "render", spy)
        (tmp_path / "c.yaml").write_text(BASE)
        experiment = load_experiment(tmp_path / "c.yaml", overrides)
        plan, directory = Plan.of(experiment), RunDirectory(tmp_path / "out")
        directory.begin({}, experiment.filled_in, plan)
        for task in tasks_of(experiment, plan)[done]:
            directory.write_record(task.name, run_task(task, arrays_of(experiment)))
        write_report(directory, directory.plan())
        return drawn

    return draw


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def ticks(figure):
    return [label.get_text() for label in figure.axes[0].get_xticklabels()]


@pytest.mark.parametrize(
    ("overrides", "x", "expected"),
    [
        (["trials=1"], "Solver", ["bpr", "twf"]),
        (["noise.snr_db=[inf, 20, 10]"], "Input SNR (dB)", ["10", "20", "∞"]),
        (["noise.snr_db=[inf, 20]"], "Input SNR (dB)", ["20", "∞"]),
        (
            ["sensing.kind=[gaussian, masked-fourier]"],
            "sensing.kind",
            ["gaussian", "masked-fourier"],
        ),
        (["solvers.bpr.iterations=[2, 50]"], "solvers.iterations", ["2", "50"]),
        (["seed=[5, 3]", "signal.n=[4, 5, 6]"], "Signal length n", ["4", "5", "6"]),
        (
            ["threshold=[0.3, {kind: quantile, level: [0.2, 0.8]}]"],
            "threshold",
            ["0.3", "quantile, level = 0.2", "quantile, level = 0.8"],
        ),
    ],
)
def test_the_sweep_decides_the_axis_and_the_legend_is_clear_of_the_data(
    draw, overrides, x, expected
):
    figure = draw(*overrides, "figures=sweep")["sweep"]
    assert (figure.axes[0].get_xlabel(), ticks(figure)) == (x, expected)
    assert figure.axes[0].get_ylabel() == "SRER (dB)"
    assert legend(figure)[:2] == ["bpr", "twf"]
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert box.x0 >= 0 and box.y1 <= min(axes.get_tightbbox().y0 for axes in figure.axes)


def test_lines_hold_the_summarys_values_in_each_solvers_colour(draw, tmp_path):
    drawn = draw("noise.snr_db=[20, 10]", "trace=true")
    assert drawn.keys() == {"trace", "sweep", "reconstruction"}
    assert legend(drawn["sweep"]) == ["bpr", "twf", "Cramér-Rao bound"]
    summary = pd.read_csv(tmp_path / "out" / "summary.csv").sort_values("snr_db")
    lines = {to_hex(line.get_color()): line for line in drawn["sweep"].axes[0].lines}
    for solver in ("bpr", "twf"):
        hue = to_hex(style.colour(solver))
        assert np.allclose(lines[hue].get_ydata(), summary.srer_db_mean[summary.solver == solver])
        assert hue in {to_hex(line.get_color()) for line in drawn["trace"].axes[0].lines}


@pytest.mark.parametrize(
    ("done", "names"), [(slice(0), set()), (slice(1, 4), {"trace", "sweep", "reconstruction"})]
)
def test_a_partly_finished_run_draws_what_it_has(draw, tmp_path, done, names):
    assert draw("noise.snr_db=[10, 20]", "trace=true", done=done).keys() == names
    assert "are missing" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_labels_stay_text_in_figures_tables_and_the_page(draw, tmp_path):
    labels = ["=1+1", r"$\bad{$", "_a/../b", "<script>x</script>", "求解"]
    solvers = ", ".join(f"{{name: twf, label: '{label}'}}" for label in labels)
    assert legend(draw(f"solvers=[{solvers}]")["sweep"]) == labels
    out = tmp_path / "out"
    for name in ("results", "summary", "timing"):
        assert (out / f"{name}.csv").read_text("utf-8").splitlines()[1].startswith("'=1+1,")
    page = (out / "report.html").read_text("utf-8")
    assert "<script" not in page and "&lt;script&gt;x" in page


def test_outdated_figures_go_and_the_users_own_stay(draw, tmp_path):
    draw("figures={kind: timing, file: old}")
    (tmp_path / "out" / "figures" / "mine.png").touch()
    draw("figures=[sweep, sweep]")
    names = {path.name for path in (tmp_path / "out" / "figures").iterdir()}
    assert names == {"mine.png", "sweep.png", "sweep.pdf", "sweep-2.png", "sweep-2.pdf"}


def test_an_image_is_shown_beside_its_estimates_and_their_differences(draw):
    figure = draw("signal={kind: image, size: 12, patch: 4}", "trials=1")["reconstruction"]
    truth, first, _, difference, _ = (
        axes.images[0].get_array() for axes in figure.axes if axes.images
    )
    assert np.allclose(difference, abs(first - truth))


@pytest.mark.parametrize("axis", ["signal.n=[3, 6]", "sensing.oversampling=[10, 20]"])
def test_any_sweep_that_sets_m_is_one_line_along_m(draw, axis):
    figure = draw(axis, "figures={kind: sweep, x: m, y: srer_db}")["sweep"]
    assert (len(figure.axes), ticks(figure)) == (1, ["60", "120"])
