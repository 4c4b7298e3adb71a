"""bpr predict."""

import gc
import re
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from bpr_cli.cli.terminal import PATH, set_option, tell

# The theory is computed to about 180 dB, and no solver comes near that.
MOST_TARGET_DB = 150


def _read_target(ctx: click.Context, option: Any, target: float | None) -> float | None:
    if target is not None and not 0.1 <= target <= MOST_TARGET_DB:
        raise click.BadParameter(f"give an SRER from 0.1 to {MOST_TARGET_DB} dB, such as 25.")
    return target


@click.command()
@click.argument("config", type=PATH)
@set_option("Override a key of the config. May be repeated.")
@click.option(
    "--target",
    type=float,
    metavar="DB",
    callback=_read_target,
    help="Find the fewest measurements that reach this SRER, and the best threshold or exposure.",
)
@click.option(
    "--out", type=PATH, metavar="DIR", help="Default: results/<the config's name>-predicted."
)
def predict(
    config: Path, overrides: tuple[str, ...], target: float | None, out: Path | None
) -> None:
    """Give the best achievable SRER at each grid point of a config, with no simulation.

    The theory is state evolution, which needs Gaussian sensing. The config needs no solvers.

    \b
    Example:
      bpr predict configs/noisy.yaml
      bpr predict configs/photons.yaml --target 25
    """
    draw = _start_painter()

    from bpr_cli.config.experiment import load_experiment
    from bpr_cli.files.writing import list_output_folder, write_atomic
    from bpr_cli.report.prediction import forecast
    from bpr_cli.report.tables import to_csv
    from bpr_cli.runs.provenance import folder_suffix

    experiment = load_experiment(config, overrides, to_run=False)
    folder = out or Path("results", f"{config.stem}{folder_suffix(list(overrides))}-predicted")
    present = list_output_folder(folder)

    table, short, cells = forecast(experiment, target)
    tell(*experiment.inputs.notices)
    click.echo(short.as_text() + "\n")

    files: dict[str, str | bytes] = {"predicted.csv": (text := to_csv(table))}
    if "predicted.csv" in present and (folder / "predicted.csv").read_bytes() != text.encode():
        tell(f"This replaces another prediction in {folder}. To keep both, give each an --out.")
    if experiment.figures != []:
        specs = experiment.figures if experiment.figures and len(short.rows) > 1 else []
        for drawing in draw(cells, specs, target):
            files |= {f"{drawing.name}.png": drawing.png, f"{drawing.name}.pdf": drawing.pdf}
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        write_atomic(folder / name, content)
    for name in set(present) - files.keys():
        if re.fullmatch(r"predicted(-[2-8])?\.(png|pdf)", name):  # of an earlier config
            (folder / name).unlink()
    click.echo(f"Results: {folder}")


def _start_painter() -> Callable[..., list[Any]]:
    """`draw_prediction`, in a second process. Importing Matplotlib takes as long as all else."""
    from multiprocessing import Pipe, Process

    ours, theirs = Pipe()
    painter = Process(target=_paint, args=(theirs, ours), daemon=True)
    painter.start()
    theirs.close()
    click.get_current_context().call_on_close(painter.kill)

    def draw(*arguments: Any) -> list[Any]:
        with suppress(EOFError, OSError):
            ours.send(arguments)
            return ours.recv()
        from bpr_cli.report.prediction_figures import draw_prediction

        return draw_prediction(*arguments)  # whatever stopped the painter is now seen and reported

    return draw


def _paint(pipe: Any, other_end: Any) -> None:
    other_end.close()  # or the pipe would outlive a killed command
    gc.disable()
    with suppress(BaseException):
        from bpr_cli.report.prediction_figures import draw_prediction

        import_module("matplotlib.backends.backend_pdf")
        pipe.send(draw_prediction(*pipe.recv()))
