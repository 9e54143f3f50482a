"""Jobs, and what is stored: listing, waiting, cancelling, naming and deleting."""

from typing import Annotated, Literal

import typer

from creditcycle_service.cli import args, formatters
from creditcycle_service.cli.connection import connected_client, finish, save
from creditcycle_service.cli.output import Format, show

commands = typer.Typer()
command = commands.command
PANEL = "Jobs and stored things"

Collection = Literal["panels", "models", "portfolios", "jobs", "aliases", "alerts", "webhooks"]
JobId = Annotated[str, typer.Argument(metavar="JOB", help="A job's id.", show_default=False)]


@command("list", rich_help_panel=PANEL)
def list_stored(collection: Collection, format: args.Output = Format.TABLE) -> None:
    """The workspace's panels, models, portfolios, jobs, aliases, alerts or webhooks."""
    with connected_client() as client:
        formatters.listing(collection, client.list(collection), format)


@command(rich_help_panel=PANEL)
def wait(job: JobId, timeout: args.Timeout = None, format: args.Output = Format.TABLE) -> None:
    """Wait for a job, and print its result."""
    with connected_client() as client:
        finish(client.job(job), format, True, timeout)


@command(rich_help_panel=PANEL)
def cancel(job: JobId, format: args.Output = Format.TABLE) -> None:
    """Stop a job."""
    with connected_client() as client:
        formatters.job(client.job(job).cancel(), format)


@command(rich_help_panel=PANEL)
def keep(
    job: JobId,
    release: Annotated[bool, typer.Option("--release", help="Let it expire again.")] = False,
) -> None:
    """Keep a job and its result until someone deletes it."""
    with connected_client() as client:
        client.job(job).keep(not release)


@command(rich_help_panel=PANEL)
def prune(
    model: args.Model,
    before: Annotated[int, typer.Option(min=1, help="The first revision to keep.")],
) -> None:
    """Delete a model's old revisions, but for those that a job still needs."""
    with connected_client() as client:
        print(f"Revisions deleted: {len(client.prune(model, before=before)['revisions'])}.")


@command(rich_help_panel=PANEL)
def download(
    job: JobId, name: Annotated[str, typer.Argument(help="Such as draws.csv.")], file: args.Target
) -> None:
    """Write one of the files of a job's result."""
    with connected_client() as client:
        save(client.job(job).file(name), file)


@command(rich_help_panel=PANEL)
def alias(name: str, model: args.Model, format: args.Output = Format.TABLE) -> None:
    """Point a stable name, such as production, at a model."""
    with connected_client() as client:
        moved = client.set_alias(name, model)
        show(moved, format, rows=[moved])


@command(rich_help_panel=PANEL)
def delete(collection: Collection, id: str) -> None:
    """Delete a stored thing, unless something else uses it."""
    with connected_client() as client:
        client.delete(collection, id)
