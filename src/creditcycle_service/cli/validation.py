"""Evidence for validators: diagnostics, backtests, comparisons and the report."""

from typing import Annotated, Any

import typer

from creditcycle_service.cli import args, formatters
from creditcycle_service.cli.connection import connected_client, finish, save
from creditcycle_service.cli.output import Format, show

commands = typer.Typer()
command = commands.command
PANEL = "Validating a model"

Specs = Annotated[
    list[str] | None,
    typer.Argument(metavar="NAME=SPEC...", help="Each a JSON file, or JSON itself."),
]


@command(rich_help_panel=PANEL)
def diagnostics(
    model: args.Model, revision: args.Revision = None, format: args.Output = Format.TABLE
) -> None:
    """Tests of a model's one-step predictions."""
    with connected_client() as client:
        formatters.table(client.diagnostics(model, revision=revision), format)


@command(rich_help_panel=PANEL)
def importance_weights(
    model: args.Model,
    draws: Annotated[int | None, typer.Option(help="How many weights to draw.")] = None,
    largest: Annotated[int | None, typer.Option(help="How many make the tail.")] = None,
    tail: Annotated[bool, typer.Option(help="Print the tail's points instead.")] = False,
    seed: args.Seed = None,
    revision: args.Revision = None,
    format: args.Output = Format.TABLE,
) -> None:
    """Tests of whether a state-space model's importance weights have a variance."""
    query: dict[str, Any] = {"draws": draws, "largest": largest, "seed": seed, "revision": revision}
    with connected_client() as client:
        answer = client.importance_weights(model, **query)
        show(answer, format, rows=answer["tail" if tail else "rows"])


@command(rich_help_panel=PANEL)
def backtest(
    panel: args.Panel,
    first: Annotated[str, typer.Option("--from", metavar="PERIOD", help="The first origin.")],
    horizon: Annotated[int, typer.Option(help="In periods.")],
    specs: Specs = None,
    to: Annotated[str | None, typer.Option(metavar="PERIOD", help="The last origin.")] = None,
    step: Annotated[int | None, typer.Option(help="Periods between origins.")] = None,
    parameters: args.Parameters = None,
    conditional: Annotated[
        bool, typer.Option("--conditional", help="Give each forecast the macros that followed.")
    ] = False,
    options: args.More = None,
    wait: args.Wait = True,
    timeout: args.Timeout = None,
    format: args.Output = Format.TABLE,
) -> None:
    """Refit specs, or the recommended model, at past origins, and score their forecasts."""
    origins = args.fields(None, to=to, step=step) | {"from": first}
    chosen = args.fields(options, origins=origins, horizon=horizon, parameters=parameters)
    request = _with_specs(specs, chosen | args.fields(None, conditional=conditional or None))
    with connected_client() as client:
        finish(client.backtest(panel, **request), format, wait, timeout)


@command(rich_help_panel=PANEL)
def compare(
    panel: args.Panel,
    specs: Specs = None,
    options: args.More = None,
    wait: args.Wait = True,
    timeout: args.Timeout = None,
    format: args.Output = Format.TABLE,
) -> None:
    """Fit several specs, and compare their likelihoods."""
    request = _with_specs(specs, args.fields(options))
    with connected_client() as client:
        finish(client.compare(panel, **request), format, wait, timeout)


@command(rich_help_panel=PANEL)
def report(
    model: args.Model,
    file: args.Target,
    backtest: Annotated[str | None, typer.Option(metavar="JOB", help="Include it.")] = None,
    revision: args.Revision = None,
) -> None:
    """Write a model's report, as one HTML page."""
    with connected_client() as client:
        save(client.report(model, backtest=backtest, revision=revision), file)


def _with_specs(given: list[str] | None, request: dict[str, Any]) -> dict[str, Any]:
    specs = dict(request.get("specs", {}))
    for name, (spec, *others) in args.pairs(given, "NAME=SPEC").items():
        if others:
            raise typer.BadParameter(f"two specs are named {name!r}")
        specs[name] = args.json_in(spec, name)
    return request | {"specs": specs} if specs else request
