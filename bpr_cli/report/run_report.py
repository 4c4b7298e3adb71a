"""Everything in a run directory that is derived from its records."""

from contextlib import suppress
from pathlib import Path

from bpr_cli.core.errors import count
from bpr_cli.files.writing import read_json, write_atomic, write_json
from bpr_cli.report import tables
from bpr_cli.report.page import Page, software
from bpr_cli.report.run_results import RunResults
from bpr_cli.report.style import Drawing
from bpr_cli.runs.directory import RunDirectory
from bpr_cli.runs.plan import Plan


def write_report(directory: RunDirectory, plan: Plan) -> tuple[RunResults, Page]:
    folder, run = directory.path, RunResults(directory, plan)
    written = {
        "results": tables.results_table(run),
        "summary": (summary := tables.summary_table(run)),
        "comparisons": (comparisons := tables.comparisons_table(run)),
        "timing": (timing := tables.timing_table(run)),
    }
    if plan.trace:
        written["trace"] = tables.trace_table(run)
    else:
        (folder / "trace.csv").unlink(missing_ok=True)
    for name, table in written.items():
        write_atomic(folder / f"{name}.csv", tables.to_csv(table))

    drawings, warnings = [], run.warnings()
    if plan.figures != []:  # importing Matplotlib takes longer than many a run
        from bpr_cli.report.figures import draw_run

        drawings = draw_run(run, summary, warnings)
    _write_figures(folder, drawings)
    shown = [tables.short_summary(plan, summary)]
    if comparisons["solver"]:
        shown.append(tables.short_comparisons(plan, comparisons))
    if any(figure["kind"] == "timing" for figure in plan.figures or []):
        shown.append(tables.short_timing(plan, timing))

    info, config = directory.info(), ""
    with suppress(OSError):
        config = (folder / "config.yaml").read_text("utf-8", "replace")
    page = Page(
        title=f"bpr run: {plan.name}",
        verdict=f"Complete: {count(run.done.size, 'task')}." if run.done.all() else "Not complete.",
        is_good=not warnings,
        warnings=warnings,
        notices=plan.notices,
        drawings=drawings,
        tables=shown,
        listings={"Reproduce": info.get("reproduce", ""), "Config, with every default": config},
        footer=software(info),
    )
    write_atomic(folder / "report.html", page.html())
    return run, page


def _write_figures(folder: Path, drawings: list[Drawing]) -> None:
    """Figures of an earlier config go; files that a user put beside them stay."""
    figures, index = folder / "figures", folder / "figures.json"
    figures.mkdir(exist_ok=True)
    captions = {drawing.name: drawing.caption for drawing in drawings}
    outdated = read_json(index).keys() - captions.keys()
    for path in figures.iterdir():
        if path.stem in outdated and path.suffix in (".png", ".pdf"):
            path.unlink(missing_ok=True)
    write_json(index, captions)
    for drawing in drawings:
        write_atomic(figures / f"{drawing.name}.png", drawing.png)
        write_atomic(figures / f"{drawing.name}.pdf", drawing.pdf)
