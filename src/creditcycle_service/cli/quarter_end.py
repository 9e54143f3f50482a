"""A bank's quarter-end: provisions, projections and regulatory capital."""

from pathlib import Path
from typing import Annotated

import typer

from creditcycle_service.cli import args, formatters
from creditcycle_service.cli.connection import connected_client, finish
from creditcycle_service.cli.output import Format
from creditcycle_service.cli.risk import PORTFOLIO_HELP, Exposures, Scenario

commands = typer.Typer()
command = commands.command
PANEL = "Quarter-end"

Portfolio = Annotated[str, typer.Argument(help=PORTFOLIO_HELP, show_default=False)]
Standard = Annotated[str | None, typer.Option(help="ifrs9 or cecl.")]
PdFloor = Annotated[float | None, typer.Option(help="The least PD for capital, such as 0.0005.")]
Weighted = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=WEIGHT[:FILE]",
        help="A weighted scenario. With no file, the model's own forecast. May repeat.",
    ),
]


@command(rich_help_panel=PANEL)
def provisions(
    model: args.Model,
    portfolio: Portfolio,
    scenario: Weighted = None,
    previous: Annotated[str | None, typer.Option(metavar="JOB", help="An earlier run.")] = None,
    standard: Standard = None,
    paths: args.Paths = None,
    seed: args.Seed = None,
    name: args.Name = None,
    parameters: args.Parameters = None,
    revision: args.Revision = None,
    options: args.More = None,
    wait: args.Wait = True,
    timeout: args.Timeout = None,
    format: args.Output = Format.TABLE,
) -> None:
    """Stage a portfolio, provide for it, and explain the movement since an earlier run."""
    scenarios = [_weighted(each) for each in scenario] if scenario else None
    request = args.fields(options, scenarios=scenarios, previous=previous, standard=standard)
    request |= args.fields(None, paths=paths, seed=seed, name=name)
    request |= args.fields(None, parameters=parameters, revision=revision)
    with connected_client() as client:
        finish(client.provision_run(model, portfolio, **request), format, wait, timeout)


@command(rich_help_panel=PANEL)
def project(
    model: args.Model,
    portfolio: Portfolio,
    horizon: Annotated[int, typer.Option(help="In periods.", show_default=False)],
    scenario: Scenario = None,
    balance_sheet: Annotated[str | None, typer.Option(help="constant or run_off.")] = None,
    standard: Standard = None,
    pd_floor: PdFloor = None,
    paths: args.Paths = None,
    seed: args.Seed = None,
    name: args.Name = None,
    parameters: args.Parameters = None,
    revision: args.Revision = None,
    options: args.More = None,
    wait: args.Wait = True,
    timeout: args.Timeout = None,
    format: args.Output = Format.TABLE,
) -> None:
    """A portfolio's balances, losses, provisions and risk-weighted assets, period by period."""
    request = args.fields(options, horizon=horizon, scenario=scenario, balance_sheet=balance_sheet)
    request |= args.fields(None, standard=standard, pd_floor=pd_floor, paths=paths, seed=seed)
    request |= args.fields(None, name=name, parameters=parameters, revision=revision)
    with connected_client() as client:
        finish(client.projection(model, portfolio, **request), format, wait, timeout)


@command(rich_help_panel=PANEL)
def capital(
    model: args.Model,
    exposures: Exposures,
    pd_floor: PdFloor = None,
    paths: args.Paths = None,
    seed: args.Seed = None,
    parameters: args.Parameters = None,
    revision: args.Revision = None,
    options: args.More = None,
    format: args.Output = Format.TABLE,
) -> None:
    """Capital by Basel's IRB formulas, beside the model's own 99.9% loss. CSV has every loan."""
    request = args.fields(options, pd_floor=pd_floor, paths=paths, seed=seed)
    request |= args.fields(None, parameters=parameters, revision=revision)
    with connected_client() as client:
        formatters.capital(client.regulatory_capital(model, str(exposures), **request), format)


def _weighted(given: str) -> dict[str, object]:
    name, _, rest = given.partition("=")
    weight, _, file = rest.partition(":")
    try:
        return {"name": name, "weight": float(weight), "scenario": Path(file) if file else None}
    except ValueError:
        raise typer.BadParameter(f"write {given!r} as NAME=WEIGHT or NAME=WEIGHT:FILE") from None
