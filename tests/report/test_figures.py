"""Any sweep draws: the figures are inspected as objects, then rendered."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import rgb_to_hsv, to_hex, to_rgb

from bpr_cli.report import figures, style

THEORY = "best achievable (theory)"


@pytest.fixture
def draw(report, monkeypatch):
    """Run a config and return its figures by name. Most tests need not wait for their files."""

    def draw(*overrides, rendered=False, **which):
        drawn = {}

        def spy(figure, name, caption):
            drawn[name] = figure
            blank = style.Drawing(name, caption, b"", b"")
            return style.render(figure, name, caption) if rendered else blank

        monkeypatch.setattr(figures, "render", spy)
        report(*overrides, **which)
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
            "Threshold",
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
    assert legend(drawn["sweep"]) == ["bpr", "twf", THEORY, "Cramér-Rao bound"]
    summary = pd.read_csv(tmp_path / "out" / "summary.csv").sort_values("snr_db")
    lines = {to_hex(line.get_color()): line for line in drawn["sweep"].axes[0].lines}
    for solver, band in zip(("bpr", "twf"), drawn["sweep"].axes[0].collections, strict=True):
        hue, own = to_hex(style.colour(solver)), summary[summary.solver == solver]
        assert np.allclose(lines[hue].get_ydata(), own.srer_db_mean)
        edges = [own.srer_db_mean + sign * own.srer_db_ci95 for sign in (1, -1)]
        assert np.allclose(np.unique(band.get_paths()[0].vertices[:, 1]), np.unique(edges))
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
    assert legend(draw(f"solvers=[{solvers}]", "figures=sweep", rendered=True)["sweep"]) == [
        *labels,
        THEORY,
    ]
    out = tmp_path / "out"
    for name in ("results", "summary", "timing"):
        assert (out / f"{name}.csv").read_text("utf-8").splitlines()[1].startswith("'=1+1,")
    assert pd.read_csv(out / "comparisons.csv").reference[0] == "'=1+1"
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
    truth, first, _, _, difference, _ = (
        axes.images[0].get_array() for axes in figure.axes if axes.images
    )
    assert np.allclose(difference, abs(first - truth))


@pytest.mark.parametrize("axis", ["signal.n=[3, 6]", "sensing.oversampling=[10, 20]"])
def test_any_sweep_that_sets_m_is_one_line_along_m(draw, axis):
    figure = draw(axis, "figures={kind: sweep, x: m, y: srer_db}")["sweep"]
    assert (len(figure.axes), ticks(figure)) == (1, ["60", "120"])


def test_the_theory_is_drawn_at_its_column_unless_it_is_turned_off(draw, tmp_path):
    drawn = draw("sensing.oversampling=[6, 20]", "figures=[sweep, {theory: false, file: bare}]")
    assert legend(drawn["bare"]) == ["bpr", "twf"]
    (curve,) = (line for line in drawn["sweep"].axes[0].lines if line.get_linewidth() > 3)
    column = pd.read_csv(tmp_path / "out" / "results.csv").theory_srer_db.unique()
    assert np.allclose(curve.get_ydata(), column) and np.allclose(column, [16.9, 27.2], atol=0.05)


def test_the_theory_stands_beside_each_solver_when_they_are_the_axis(draw):
    lines = draw("figures=sweep")["sweep"].axes[0].lines
    assert [x for line in lines if line.get_markersize() > 9 for x in line.get_xdata()] == [0, 1]


def test_a_collapsed_bound_is_left_out_and_the_figure_says_so(draw, tmp_path):
    sweep = "signal.n=16", "noise.snr_db=[10, 20, 45]", "solvers=ml"
    figure = draw(*sweep, "figures={theory: false}")["sweep"]
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert summary.crb_srer_db_mean[2] < summary.srer_db_mean[2] - 3
    expected = [*summary.crb_srer_db_mean[:2], np.nan]
    assert np.allclose(figure.axes[0].lines[-1].get_ydata(), expected, equal_nan=True)
    assert "unbiased" in figure.legends[0].get_title().get_text()
    assert "unbiased" in (tmp_path / "out" / "figures.json").read_text()


def test_lines_of_one_solver_differ_in_hue(draw):
    sweep = "solvers=twf", "noise.snr_db=[0, 10, 20, 30, 40]", "trace=true", "figures=trace"
    hues = sorted(
        rgb_to_hsv(to_rgb(line.get_color()))[0] for line in draw(*sweep)["trace"].axes[0].lines
    )
    assert len(hues) == 5 and np.diff(hues).min() > 0.05


def test_a_bit_budget_shows_each_depths_m_and_the_peak_is_marked(draw, tmp_path):
    sweep = "sensing.bit_budget=24", "detector={kind: quantiser, bits: [1, 2, 4]}"
    axes = draw(*sweep, "figures={peak: true}")["sweep"].axes[0]
    assert [text.get_text() for text in axes.child_axes[0].get_xticklabels()] == ["144", "72", "36"]
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    best = summary["detector.bits"][summary.srer_db_mean.idxmax()]
    assert axes.texts[0].get_text().strip() == f"best: bits = {best}"


def test_a_map_holds_the_means_or_the_shares_under_the_theorys_contour(draw, tmp_path):
    sweep = "sensing.oversampling=[20, 2, 6]", "noise.snr_db=[inf, 20]"
    drawn = draw(*sweep, "figures=[map, {kind: map, y: noise.snr_db, above: 8, file: share}]")
    rows = pd.read_csv(tmp_path / "out" / "results.csv").eval("good = srer_db > 8")
    for name, column in (("map", "srer_db"), ("share", "good")):
        assert ticks(drawn[name]) == ["2", "6", "20"]
        for axes in drawn[name].axes[:2]:
            own = rows[rows.solver == axes.get_title()]
            expected = own.pivot_table(column, "snr_db", "oversampling")
            assert np.allclose(axes.collections[0].get_array(), expected)
    label = drawn["share"].axes[2].get_ylabel()
    assert " ".join(label.split()) == "Share of trials with SRER above 8 dB"
    # Without noise the theory has 5.3 dB at the first m/n and 16.9 dB at the second.
    x, y = drawn["share"].axes[0].collections[1].get_paths()[0].vertices.T
    assert x[y == 1] == pytest.approx((8 - 5.3) / (16.9 - 5.3), abs=0.01)


def test_a_map_takes_names_and_missing_cells_but_needs_two_axes(draw, tmp_path):
    sweep = "sensing.kind=[gaussian, masked-fourier]", "threshold=[equiprobable, 0.2]"
    figure = draw(*sweep, "solvers=twf", "figures=map", done=slice(4))["map"]
    assert figure.axes[0].collections[0].get_array().count() == 2
    assert not draw("solvers=twf", "noise.snr_db=[10, 20]", "figures=map")
    assert "no two swept keys" in (tmp_path / "out" / "report.html").read_text("utf-8")
