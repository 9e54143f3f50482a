"""What moved a model's figures between two revisions."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from creditcycle_service.cli import args
from creditcycle_service.cli.connection import connected_client
from creditcycle_service.cli.output import Format, show
from creditcycle_service.cli.risk import PANEL, Horizon, Where

commands = typer.Typer()

_SHOWN = ("pd", "annual_failure_rate", "sri", "deviation")
_MOST_SERIES = 10

From = Annotated[
    int | None, typer.Option("--from", help="A revision.", show_default="the one before --to")
]
To = Annotated[int | None, typer.Option(help="A later revision.", show_default="the latest")]


@commands.command(rich_help_panel=PANEL)
def changes(
    model: args.Model,
    first: From = None,
    to: To = None,
    where: Where = None,
    horizon: Horizon = None,
    paths: args.Paths = None,
    seed: args.Seed = None,
    parameters: args.Parameters = None,
    options: args.More = None,
    format: args.Output = Format.TABLE,
) -> None:
    """What moved the indicators and PDs between two revisions, by source."""
    query = args.fields(options, from_revision=first, revision=to, where=where, horizon=horizon)
    query |= args.fields(None, paths=paths, seed=seed, parameters=parameters)
    with connected_client() as client:
        answer = client.changes(model, **query)
    heading = (
        "From revision {from_revision} ({from_period}) to {revision} ({last_period}). The PD's "
        "horizon is {horizon}; --format csv has every figure and cell."
    )
    show(answer, format, brief=_bridge(answer), before=[heading.format_map(answer), ""])


def _bridge(answer: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A line for each source between those of the totals, and a column for each main figure."""
    rows, totals = (
        [row for row in answer[part] if not row["cell"] and row["figure"] in _SHOWN]
        for part in ("rows", "totals")
    )
    series = [row for row in rows if row["kind"] == "series" and row["figure"] == "pd"]
    largest = sorted(series, key=lambda row: -abs(row["change"]))[:_MOST_SERIES]
    named = {row["source"] for row in largest}
    lines: dict[tuple[str, str], dict[str, float]] = {}
    for row in rows:
        is_minor = row["kind"] == "series" and row["source"] not in named
        line = lines.setdefault((row["kind"], "other series" if is_minor else row["source"]), {})
        # Rounding error of 1e-17 would otherwise set the digits of its whole column.
        line[row["figure"]] = line.get(row["figure"], 0.0) + round(row["change"], 12)
    before, after = (
        {"source": side, **{row["figure"]: row[side] for row in totals}}
        for side in ("before", "after")
    )
    return [before, *({"source": name, **line} for (_, name), line in lines.items()), after]
