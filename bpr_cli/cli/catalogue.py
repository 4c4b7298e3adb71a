"""bpr list, bpr init and bpr schema: what there is to choose from."""

import json
from pathlib import Path
from textwrap import fill
from typing import Any

import click

from bpr_cli.cli.terminal import PATH, tell, warn
from bpr_cli.core.errors import InputError, show


@click.command("list")
def list_kinds() -> None:
    """List the solvers, signals, sensing models, detectors and thresholds, with their options.

    \b
    Example:
      bpr list
    """
    from bpr_cli.config.models import General, Noise
    from bpr_cli.config.sections import REGISTRIES
    from bpr_cli.core.simulation.camera import SimulatedCamera

    for section in ("solvers", "signal", "sensing", "detector", "threshold", "figures"):
        registry = REGISTRIES[section]
        click.secho(f"{section}:", bold=True)
        if section == "solvers":
            click.echo("  Each also takes a label, which names it in tables and figures.")
        for name in registry.names():
            try:
                kind = registry.find(name)
            except InputError as error:
                warn([error])
                continue
            _echo(f"{name}: {kind.summary()}", 2)
            _list_options(kind, 6)
        click.echo()
    plain = {"noise:": Noise, "camera:": SimulatedCamera, "top level:": General}
    for heading, options in plain.items():
        click.secho(heading, bold=True)
        _list_options(options, 2)


def _list_options(kind: Any, indent: int) -> None:
    from bpr_cli.config.schema import descriptions
    from bpr_cli.core.options import describe_type

    for key, text in descriptions(kind).items():
        field = kind.model_fields[key]
        value = "unset" if field.default in (None, "") else show(field.default)
        default = "(required)" if field.is_required() else f"= {value}"
        _echo(f"{key} {default} [{describe_type(field.annotation)}] {text}", indent)


def _echo(text: str, indent: int) -> None:
    margin = " " * indent
    click.echo(fill(margin + " ".join(text.split()), 100, subsequent_indent=margin + "  "))


@click.command()
def schema() -> None:
    """Print the config's JSON Schema, for editors.

    \b
    Example:
      bpr schema > bpr.schema.json
    """
    from bpr_cli.config.schema import config_schema

    click.echo(json.dumps(config_schema(), indent=1))


@click.command()
@click.argument("folder", type=PATH, metavar="DIR")
@click.option("--force", is_flag=True, help="Replace configs that you have edited.")
def init(folder: Path, force: bool) -> None:
    """Copy the shipped configs into DIR, to edit.

    \b
    Example:
      bpr init configs
    """
    from bpr_cli.files.writing import list_output_folder, write_atomic

    package = Path(__file__).parents[1]
    # A wheel has them inside the package, and a checkout beside it.
    shipped = next(p for p in (package / "configs", package.parent / "configs") if p.is_dir())
    present = list_output_folder(folder, "DIR")
    folder.mkdir(parents=True, exist_ok=True)
    for source in sorted(shipped.glob("*.yaml")):
        target, content = folder / source.name, source.read_bytes()
        if force or source.name not in present:
            write_atomic(target, content)
        elif not target.is_file() or target.read_bytes() != content:
            tell(f"{target} differs from the shipped one, and is kept. --force replaces it.")
            continue
        click.echo(target)
