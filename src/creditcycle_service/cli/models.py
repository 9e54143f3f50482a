"""From files to a model: upload, fit, update, show, export and import."""

from pathlib import Path
from typing import Annotated

import typer

from creditcycle_service.cli import args, formatters
from creditcycle_service.cli.connection import connected_client, finish, save
from creditcycle_service.cli.output import Format, show

commands = typer.Typer()
command = commands.command
PANEL = "From files to a model"

Files = Annotated[
    list[str],
    typer.Argument(
        metavar="TABLE=FILE...",
        show_default=False,
        help="macro, transitions, defaults, lgd, edf, ratings, events or exposures. May repeat.",
    ),
]


@command(rich_help_panel=PANEL)
def upload(
    files: Files,
    name: args.Name = None,
    frequency: Annotated[str | None, typer.Option(help="monthly, quarterly or annual.")] = None,
    ratings: Annotated[str | None, typer.Option(help="The scale, best first: IG,BB,B,CCC.")] = None,
    options: args.More = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Read, but store nothing.")] = False,
    format: args.Output = Format.TABLE,
) -> None:
    """Store files as a panel, and say how they were read."""
    chosen = args.fields(
        options, name=name, frequency=frequency, ratings=ratings and ratings.split(",")
    )
    tables = args.pairs(files, "TABLE=FILE")
    with connected_client() as client:
        formatters.panel(client.upload(tables, chosen, dry_run=dry_run), format)


@command(rich_help_panel=PANEL)
def table(panel: args.Panel, table: str, format: args.Output = Format.TABLE) -> None:
    """One of a panel's tables, as it was understood."""
    with connected_client() as client:
        show(client.table(panel, table), format)


@command(rich_help_panel=PANEL)
def fit(
    panel: args.Panel,
    spec: Annotated[
        str | None,
        typer.Argument(
            help="A JSON file, JSON itself, or - for standard input. To give the recommended model "
            'the signs of macro series: {"preset": "auto", "macro": {"signs": {"gdp": -1}}}',
            show_default="the recommended model",
        ),
    ] = None,
    name: args.Name = None,
    alias: Annotated[str | None, typer.Option(help="Point this alias at the new model.")] = None,
    wait: args.Wait = True,
    timeout: args.Timeout = None,
    format: args.Output = Format.TABLE,
) -> None:
    """Fit the recommended model to a panel, or else the model of a spec."""
    if alias and not wait:
        raise typer.BadParameter("there is no model to name before it ends", param_hint="--alias")
    chosen = None if spec is None else args.json_in(spec, "SPEC")
    with connected_client() as client:
        model = finish(client.fit(panel, chosen, name=name or alias), format, wait, timeout)
        if model and alias:
            client.set_alias(alias, model)


@command(rich_help_panel=PANEL)
def update(
    model: args.Model, files: Files, options: args.More = None, format: args.Output = Format.TABLE
) -> None:
    """Add new periods, late data or corrections to a model."""
    tables, chosen = args.pairs(files, "TABLE=FILE"), args.fields(options)
    with connected_client() as client:
        formatters.update(client.update(model, tables, chosen), format)


@command("show", rich_help_panel=PANEL)
def show_model(
    model: args.Model, revision: args.Revision = None, format: args.Output = Format.TABLE
) -> None:
    """A model's fit, estimates and warnings."""
    with connected_client() as client:
        formatters.model(client.model(model, revision=revision), format)


@command(rich_help_panel=PANEL)
def export(model: args.Model, file: args.Target, revision: args.Revision = None) -> None:
    """Write a model and its data as JSON, for another installation."""
    with connected_client() as client:
        save(client.export(model, revision=revision), file)


@command("import", rich_help_panel=PANEL)
def import_model(file: Path, format: args.Output = Format.TABLE) -> None:
    """Store a model that `export` wrote."""
    with connected_client() as client:
        formatters.model(client.import_model(file.read_bytes()), format)
