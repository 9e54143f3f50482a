"""Questions to a model: where the cycle stands, and what lies ahead."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from creditcycle_service.cli import args, formatters
from creditcycle_service.cli.connection import connected_client, finish
from creditcycle_service.cli.output import Format, say, show, warn

commands = typer.Typer()
command = commands.command
PANEL = "Asking a model"

Horizon = Annotated[int | None, typer.Option(help="In periods.")]
Horizons = Annotated[str | None, typer.Option(help="In periods, such as 1,12,36.")]
Start = Annotated[str | None, typer.Option(metavar="PERIOD", help="Start as in a past period.")]
Scenario = Annotated[Path | None, typer.Option(help="A file of future macro values.")]
First = Annotated[str | None, typer.Option("--from", metavar="PERIOD", help="The first to print.")]
Last = Annotated[str | None, typer.Option("--to", metavar="PERIOD", help="The last to print.")]
Where = Annotated[
    list[str] | None, typer.Option(metavar="NAME=LEVEL", help="Select cells. May repeat.")
]
Estimate = Annotated[str | None, typer.Option(help="predicted, filtered, smoothed or mode.")]
Loans = Annotated[Path, typer.Argument(help="A file with a row a loan.", show_default=False)]
Exposures = Annotated[
    Path,
    typer.Argument(
        help="A file with a row a loan, or a stored portfolio's id.", show_default=False
    ),
]
PORTFOLIO_HELP = "A stored portfolio's id, or a file, which is stored first."


@command(rich_help_panel=PANEL)
def indicators(
    model: args.Model,
    where: Where = None,
    threshold: Annotated[float | None, typer.Option(help="The share for joint failure.")] = None,
    first: First = None,
    last: Last = None,
    revision: args.Revision = None,
    format: args.Output = Format.TABLE,
) -> None:
    """The five indicators of systemic risk, through time."""
    query: dict[str, Any] = {"where": where, "threshold": threshold, "revision": revision}
    with connected_client() as client:
        formatters.indicators(_between(first, last, client.indicators(model, **query)), format)


@command(rich_help_panel=PANEL)
def factors(
    model: args.Model,
    estimate: Estimate = None,
    first: First = None,
    last: Last = None,
    revision: args.Revision = None,
    format: args.Output = Format.TABLE,
) -> None:
    """The factors through time."""
    with connected_client() as client:
        answer = client.factors(model, estimate=estimate, revision=revision)
        show(_between(first, last, answer), format)


@command(rich_help_panel=PANEL)
def signal_sources(
    model: args.Model,
    where: Where = None,
    estimate: Estimate = None,
    components: Annotated[bool, typer.Option(help="Each principal component's part.")] = False,
    by_series: Annotated[bool, typer.Option(help="What each macro series adds.")] = False,
    revision: args.Revision = None,
    format: args.Output = Format.TABLE,
) -> None:
    """The log-odds of default through time, by source."""
    with connected_client() as client:
        query = args.fields(None, where=where, estimate=estimate, by_series=by_series or None)
        answer = client.signal_sources(model, revision=revision, **query)
    part = "series" if by_series else "components" if components else "rows"
    show(answer, format, rows=answer[part], brief=answer.get("series_ranking"))


@command(rich_help_panel=PANEL)
def asset_correlations(
    model: args.Model,
    where: Where = None,
    period: Annotated[str | None, typer.Option(help="For loadings that shift with time.")] = None,
    revision: args.Revision = None,
    format: args.Output = Format.TABLE,
) -> None:
    """Each cell's asset correlations, in the long run and over the coming year."""
    with connected_client() as client:
        answer = client.asset_correlations(model, where=where, period=period, revision=revision)
        formatters.correlations(answer, format)


@command(rich_help_panel=PANEL)
def edf_components(
    model: args.Model,
    where: Where = None,
    components: Annotated[int | None, typer.Option(help="How many to take.")] = None,
    revision: args.Revision = None,
    format: args.Output = Format.TABLE,
) -> None:
    """The principal components of the EDFs, through time."""
    with connected_client() as client:
        answer = client.edf_components(model, where=where, components=components, revision=revision)
        formatters.components(answer, format)


@command(rich_help_panel=PANEL)
def macro_forecast(
    model: args.Model,
    horizon: Horizon = None,
    start: Start = None,
    scenario: Scenario = None,
    parameters: args.Parameters = None,
    revision: args.Revision = None,
    options: args.More = None,
    format: args.Output = Format.TABLE,
) -> None:
    """The series that the macro factors explain, with their bands."""
    request = _stressed(options, start, scenario, horizon=horizon, revision=revision)
    request |= args.fields(None, parameters=parameters)
    with connected_client() as client:
        formatters.table(client.macro_forecast(model, **request), format)


@command(rich_help_panel=PANEL)
def forecast(
    model: args.Model,
    horizons: Horizons = None,
    where: Where = None,
    start: Start = None,
    scenario: Scenario = None,
    paths: args.Paths = None,
    seed: args.Seed = None,
    parameters: args.Parameters = None,
    revision: args.Revision = None,
    options: args.More = None,
    format: args.Output = Format.TABLE,
) -> None:
    """Each cell's PD, LGD and expected loss rate."""
    request = _stressed(
        options, start, scenario, where=where, parameters=parameters, revision=revision
    )
    request |= args.fields(None, horizons=args.numbers(horizons), paths=paths, seed=seed)
    with connected_client() as client:
        formatters.table(client.forecast(model, **request), format)


@command(rich_help_panel=PANEL)
def draws(
    model: args.Model,
    file: Annotated[Path, typer.Argument(dir_okay=False, help="A .csv or .parquet file to write.")],
    horizons: Horizons = None,
    where: Where = None,
    start: Start = None,
    scenario: Scenario = None,
    paths: args.Paths = None,
    seed: args.Seed = None,
    parameters: args.Parameters = None,
    revision: args.Revision = None,
    options: args.More = None,
) -> None:
    """Save the PDs, LGDs and factors of each path behind the forecast."""
    chosen = {"horizons": args.numbers(horizons), "where": where, "paths": paths, "seed": seed}
    request = _stressed(
        options, start, scenario, parameters=parameters, revision=revision, **chosen
    )
    with connected_client() as client:
        saved = client.save_draws(model, file, **request)
    say(
        f"Wrote {file}: {saved['paths']:,} paths of {saved['model']}, revision "
        f"{saved['revision']}, seed {saved['lineage']['seed']}, parameters {saved['parameters']}."
    )
    warn(saved.warnings)


@command(rich_help_panel=PANEL)
def transition_matrix(
    model: args.Model,
    horizon: Horizon = None,
    where: Where = None,
    start: Start = None,
    scenario: Scenario = None,
    parameters: args.Parameters = None,
    revision: args.Revision = None,
    options: args.More = None,
    format: args.Output = Format.TABLE,
) -> None:
    """The probabilities of rating moves over a horizon."""
    request = _stressed(options, start, scenario, horizon=horizon, where=where, revision=revision)
    request |= args.fields(None, parameters=parameters)
    with connected_client() as client:
        formatters.matrix(client.transition_matrix(model, **request), format)


@command(rich_help_panel=PANEL)
def score(
    model: args.Model,
    exposures: Exposures,
    horizon: Horizon = None,
    start: Start = None,
    scenario: Scenario = None,
    parameters: args.Parameters = None,
    revision: args.Revision = None,
    options: args.More = None,
    format: args.Output = Format.TABLE,
) -> None:
    """Each exposure's PD, LGD and expected loss."""
    request = _stressed(options, start, scenario, horizon=horizon, revision=revision)
    request |= args.fields(None, parameters=parameters)
    with connected_client() as client:
        formatters.table(client.score(model, str(exposures), **request), format)


@command(rich_help_panel=PANEL)
def ecl(
    model: args.Model,
    exposures: Exposures,
    parameters: args.Parameters = None,
    revision: args.Revision = None,
    options: args.More = None,
    format: args.Output = Format.TABLE,
) -> None:
    """Each exposure's expected credit loss and the totals, for IFRS 9 and CECL."""
    request = args.fields(options, parameters=parameters, revision=revision)
    with connected_client() as client:
        formatters.credit_loss(
            client.expected_credit_loss(model, str(exposures), **request), format
        )


@command(rich_help_panel=PANEL)
def portfolio(
    file: Loans,
    name: args.Name = None,
    unit: Annotated[
        str | None, typer.Option(help="Of its amounts, such as USD or 'EUR millions'.")
    ] = None,
    options: args.More = None,
    format: args.Output = Format.TABLE,
) -> None:
    """Store a portfolio, for simulations."""
    chosen = {"name": file.name} | args.fields(options, name=name, amount_unit=unit)
    with connected_client() as client:
        formatters.portfolio(client.upload_portfolio(file, chosen), format)


@command(rich_help_panel=PANEL)
def simulate(
    model: args.Model,
    portfolio: Annotated[str, typer.Argument(help=PORTFOLIO_HELP, show_default=False)],
    horizons: Horizons = None,
    levels: Annotated[str | None, typer.Option(help="Such as 0.99,0.999.")] = None,
    method: Annotated[
        str | None,
        typer.Option(help="tail spends the paths on the far tail.", show_default="plain"),
    ] = None,
    start: Start = None,
    scenario: Scenario = None,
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
    """A portfolio's loss: its mean, value at risk and expected shortfall."""
    chosen = {"horizons": args.numbers(horizons), "levels": args.numbers(levels, float)}
    request = _stressed(options, start, scenario, paths=paths, seed=seed, **chosen)
    request |= args.fields(None, name=name, method=method, parameters=parameters, revision=revision)
    with connected_client() as client:
        finish(client.simulate(model, portfolio, **request), format, wait, timeout)


@command(rich_help_panel=PANEL)
def reverse_stress_test(
    model: args.Model,
    portfolio: Annotated[str, typer.Argument(help=PORTFOLIO_HELP, show_default=False)],
    loss: Annotated[float, typer.Option(help="In the portfolio's money.", show_default=False)],
    horizon: Horizon = None,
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
    """How likely a loss is, and what would lead to it."""
    request = args.fields(options, loss=loss, horizon=horizon, paths=paths, seed=seed)
    request |= args.fields(None, name=name, parameters=parameters, revision=revision)
    with connected_client() as client:
        finish(client.reverse_stress_test(model, portfolio, **request), format, wait, timeout)


@command(rich_help_panel=PANEL)
def impulse_responses(
    model: args.Model,
    portfolio: Annotated[str | None, typer.Argument(help=PORTFOLIO_HELP)] = None,
    horizon: Horizon = None,
    size: Annotated[float | None, typer.Option(help="In standard deviations.")] = None,
    paths: args.Paths = None,
    seed: args.Seed = None,
    parameters: args.Parameters = None,
    revision: args.Revision = None,
    options: args.More = None,
    wait: args.Wait = True,
    timeout: args.Timeout = None,
    format: args.Output = Format.TABLE,
) -> None:
    """What a shock to each factor does to macro series, PDs, LGD and losses."""
    request = args.fields(options, horizon=horizon, size=size, paths=paths, seed=seed)
    request |= args.fields(None, parameters=parameters, revision=revision)
    with connected_client() as client:
        finish(client.impulse_responses(model, portfolio, **request), format, wait, timeout)


def _stressed(
    more: str | None, start: str | None, scenario: Path | None, **options: Any
) -> dict[str, Any]:
    return args.fields(more, start=start and {"period": start}, scenario=scenario, **options)


def _between(first: str | None, last: str | None, answer: Any) -> dict[str, Any]:
    """Labels of one calendar sort as text does, and a year stands for all its periods."""
    periods = {row["period"] for row in answer["rows"]}
    for given in filter(None, (first, last)):
        if not (re.fullmatch("[0-9]{4}", given) or given in periods):
            raise typer.BadParameter(f"{given} is not among {min(periods)} to {max(periods)}")
    kept = {p for p in periods if p >= (first or "") and (not last or p[: len(last)] <= last)}
    return {**answer, "rows": [row for row in answer["rows"] if row["period"] in kept]}
