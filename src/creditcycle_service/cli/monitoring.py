"""Alerts, events and webhooks. `list` and `delete` take alerts and webhooks too."""

import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import typer

from creditcycle_service.cli import args
from creditcycle_service.cli.connection import connected_client
from creditcycle_service.cli.output import Format, say, show

commands = typer.Typer()
command = commands.command
PANEL = "Alerts and events"

Limit = Annotated[int | None, typer.Option(help="At most so many.", show_default="100")]


@command(rich_help_panel=PANEL)
def alert(
    model: args.Model,
    figure: Annotated[str, typer.Argument(help="pd, or an indicator such as sri.")],
    above: Annotated[float | None, typer.Option(help="Raise it above this value.")] = None,
    below: Annotated[float | None, typer.Option(help="Raise it below this value.")] = None,
    where: Annotated[list[str] | None, typer.Option(help="Such as rating=B.")] = None,
    horizon: Annotated[int | None, typer.Option(help="Of a pd.", show_default="one year")] = None,
    name: args.Name = None,
    format: args.Output = Format.TABLE,
) -> None:
    """Watch a figure, and raise an event when an update takes it across a threshold."""
    with connected_client() as client:
        made = client.create_alert(
            model, figure, above=above, below=below, where=where, horizon=horizon, name=name
        )
    shown = ("id", "figure", "above", "below", "value", "last_period", "state")
    show(made, format, rows=[{field: made[field] for field in shown}])


@command(rich_help_panel=PANEL)
def events(
    type: Annotated[list[str] | None, typer.Option(help="Such as alert.raised.")] = None,
    after: Annotated[str | None, typer.Option(help="An earlier next_after, or 0 for all.")] = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Print each new one as a line of JSON, until stopped.")
    ] = False,
    limit: Limit = None,
    format: args.Output = Format.TABLE,
) -> None:
    """The workspace's alerts raised and cleared, updates, moved aliases and ended jobs."""
    with connected_client() as client:
        for event in client.follow_events(type=type, after=after) if follow else ():
            print(json.dumps(dict(event)), flush=True)
        page = client.events(type=type, after=after, limit=limit)
    brief = [
        {"created_at": _time(row["created_at"]), "type": row["type"], "what": _in_words(row)}
        for row in page["rows"]
    ]
    show(page, format, brief=brief, after=[f"For later ones: --after {page['next_after']}"])


@command(rich_help_panel=PANEL)
def webhook(
    url: Annotated[str, typer.Argument(help="On a host that the operator lists.")],
    types: Annotated[list[str], typer.Argument(help="Such as alert.raised job.ended.")],
    name: args.Name = None,
    format: args.Output = Format.TABLE,
) -> None:
    """Have events posted to a URL, and print the secret that verifies them."""
    with connected_client() as client:
        made = client.create_webhook(url, types, name=name)
    show(made, format, rows=[{field: made[field] for field in ("id", "url", "types", "secret")}])
    if format is Format.ID:
        say(f"Its secret is {made['secret']}", err=True)
    say("The secret cannot be shown again.", err=True)


@command(rich_help_panel=PANEL)
def deliveries(
    webhook: Annotated[str, typer.Argument(help="A webhook's id.", show_default=False)],
    status: Literal["pending", "delivered", "failed"] | None = None,
    limit: Limit = None,
    format: args.Output = Format.TABLE,
) -> None:
    """What was sent to a webhook, and how it went."""
    with connected_client() as client:
        log = client.deliveries(webhook, status=status, limit=limit)
    brief = [
        {
            "created_at": _time(row["created_at"]),
            **{field: row[field] for field in ("event", "type", "status")},
            "attempts": len(row["attempts"]),
            "last_error": row["attempts"][-1]["error"] if row["attempts"] else None,
        }
        for row in log["rows"]
    ]
    show(log, format, brief=brief, after=[] if brief else ["No deliveries."])


def _time(stamp: str) -> str:
    return stamp[:19].replace("T", " ")


def _in_words(event: Mapping[str, Any]) -> str:
    data = event["data"]
    match event["type"]:
        case "alert.raised" | "alert.cleared":
            beyond = "" if event["type"] == "alert.raised" else "no longer "
            return (
                f"{data['name'] or data['alert']}: {data['figure']} is {data['value']:.4g} in "
                f"{data['last_period']}, {beyond}{data['side']} {data[data['side']]:g}"
            )
        case "alert.failed":
            return f"{data['name'] or data['alert']}: {data['problem']}"
        case "model.updated":
            return f"{data['model']}: revision {data['revision']}, to {data['last_period']}"
        case "alias.moved":
            return f"{data['alias']} names {data['model'] or 'no model'}"
        case "job.ended":
            return f"{data['job']}: {data['kind']} {data['status']}"
    return json.dumps(data)
