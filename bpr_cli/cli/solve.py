"""bpr solve and bpr simulate."""

import shlex
from pathlib import Path
from typing import Any

import click

from bpr_cli.cli.terminal import (
    FAILED,
    PATH,
    UNTRUSTED,
    command_line,
    quiet_option,
    set_option,
    take_workers,
    tell,
    warn,
    worker_options,
)
from bpr_cli.core.errors import InputError


@click.command()
@click.argument("data", required=False)
@click.option("--matrix", metavar="FILE", help="The m × n sensing matrix, in place of DATA's A.")
@click.option(
    "--bits", metavar="FILE", help="m readings, m × k, or a stack of frames, in place of y."
)
@click.option("--mask", metavar="FILE", help="True or non-zero where a reading is bad.")
@click.option("--invert-mask", is_flag=True, help="The mask is true where a reading is good.")
@click.option("--instrument", type=PATH, metavar="FILE", help="YAML: its sensing and detector.")
@click.option(
    "--threshold",
    metavar="NUMBER|FILE",
    help="In place of tau. With neither, the scale is unknown.",
)
@click.option(
    "--truth", metavar="FILE", help="The true signal, to score the result, in place of x."
)
@click.option(
    "--binarise",
    "--binarize",
    type=click.Choice(["intensities", "amplitudes"], case_sensitive=False),
    help="Make bits from recorded values, at the threshold or each column's or frame's median.",
)
@click.option(
    "--bit-depth", type=int, metavar="K", help="With --binarise: cut into 2^K equally likely bins."
)
@click.option("--crop", metavar="ROW0:ROW1,COLUMN0:COLUMN1", help="Solve this part of the frames.")
@click.option("--solver", default="auto", metavar="NAME", help="See `bpr list`. Default: auto.")
@set_option("A solver's or the detector's option, or field, shape, tile, holdout, check or seed.")
@worker_options("Columns or tiles solved at once. Default: all cores, if that pays.")
@click.option("--strict", is_flag=True, help="Exit with 3 unless the result passes every check.")
@click.option("--out", type=PATH, metavar="DIR", help="Default: results/solve-<the file's name>.")
@click.option("--force", is_flag=True, help="Replace an earlier, different result.")
@quiet_option
def solve(
    data: str | None,
    solver: str,
    overrides: tuple[str, ...],
    instrument: Path | None,
    strict: bool,
    out: Path | None,
    force: bool,
    quiet: bool,
    **sources: Any,
) -> None:
    """Recover a signal from your own readings, and judge the result.

    DATA is a .npz, .mat or HDF5 file with the variables A, y and tau. Each can also come from a
    file of its own, .npy and text included. FILE:NAME picks a variable.

    \b
    Example:
      bpr solve example.mat
      bpr solve --matrix A.csv --bits y.csv --threshold 0.455
      bpr solve --matrix lab.mat:SG --bits lab.mat:MG --binarise amplitudes
      bpr solve clicks.npz --set detector=photon --set detector.frames=16
      bpr solve --instrument microscope.yaml --bits frames.tif --threshold levels.csv
      bpr solve --instrument microscope.yaml --bits camera/ --binarise intensities
    """
    from bpr_cli.config.instrument import InstrumentFile
    from bpr_cli.config.loading import Flags, Measurements
    from bpr_cli.files.access import hash_files
    from bpr_cli.files.arrays import split_spec
    from bpr_cli.report.solve_report import check_request, write_solution
    from bpr_cli.runs.provenance import now, provenance
    from bpr_cli.runs.solving import Request, take_tile

    start, described = now(), InstrumentFile(instrument, overrides, data)
    workers = take_workers(sources)
    sources["tile"] = take_tile(solver, described.options)
    measurements = Measurements(described, Flags(**sources))
    request = Request(measurements, solver, described.options)
    folder = out or Path("results", f"solve-{split_spec(str(sources['bits'] or data))[0].stem}")
    info = provenance(command_line(), request.file_hashes | hash_files(described.files))
    check_request(folder, request, info, force)
    if not quiet:
        tell(*request.data.notices)

    results = request.results(workers, folder, quiet)
    summary = write_solution(folder, request, results, info | {"start": start, "end": now()}, force)
    request.forget_tiles(folder)
    click.echo(f"{summary.tables()[0].as_text()}\n\n{summary.verdict()}")
    tell(*summary.overall["notices"])
    warn(summary.overall["warnings"])
    click.echo(f"Results: {folder}")
    if any(result.status == "non_finite" for result in results):
        click.get_current_context().exit(FAILED)
    if strict and not summary.overall["trusted"]:
        click.get_current_context().exit(UNTRUSTED)


@click.command()
@click.argument("config", type=PATH)
@click.option("--out", type=PATH, metavar="FILE", required=True, help="Ends in .npz, .mat or .h5.")
@set_option("Override a key of the config. May be repeated.")
@click.option("--trial", type=click.IntRange(0, 10**9), default=0, metavar="N", help="Default: 0.")
@click.option("--force", is_flag=True, help="Replace a file that holds something else.")
def simulate(config: Path, out: Path, overrides: tuple[str, ...], trial: int, force: bool) -> None:
    """Write one problem of a config, as a file that `bpr solve` reads.

    Of a sweep it takes the first grid point. The patches of an image become columns.

    \b
    Example:
      bpr simulate configs/noisy.yaml --set noise.snr_db=20 --out example.mat
    """
    from bpr_cli.config.experiment import load_experiment
    from bpr_cli.core.errors import show
    from bpr_cli.files.writing import check_writable_format, list_output_folder, write_arrays
    from bpr_cli.runs.export import holds, problem_arrays

    check_writable_format(out)
    list_output_folder(out.parent)
    if out.is_dir():
        raise InputError(f"{out} is a folder. Give --out the name of a file.")
    experiment = load_experiment(config, overrides)
    first = experiment.grid.cells[0]
    arrays = problem_arrays(first.scenario, trial)
    tell(*experiment.inputs.notices)
    axes = [axis for axis in experiment.grid.axes if axis in first.columns]
    if point := [f"{a}={show(first.columns[a])}" for a in axes if not a.startswith("solvers.")]:
        tell(f"The sweep's first grid point is used: {', '.join(point)}. --set picks another.")
    if force or not out.exists():
        out.parent.mkdir(parents=True, exist_ok=True)
        write_arrays(out, arrays)
    elif not holds(out, arrays):
        raise InputError(f"{out} holds something else. Change --out, or add --force to replace it.")
    shapes = (f"{name} ({' × '.join(map(str, a.shape)) or 1})" for name, a in arrays.items())
    click.echo(f"{out}: {', '.join(shapes)}\nSolve it with: bpr solve {shlex.quote(str(out))}")
