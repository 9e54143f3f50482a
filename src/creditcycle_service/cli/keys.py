"""API keys, managed straight in the database, so that a lost admin key locks nobody out."""

import re
from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal

import typer

from creditcycle_service.cli.admin import DataDir, operator, transaction

commands = typer.Typer(help="Create, list and revoke API keys.", no_args_is_help=True)


@commands.command()
def create(
    name: str,
    scope: Literal["read", "write", "admin"] = "read",
    workspace: Annotated[str, typer.Option(help="It begins with its first key.")] = "default",
    days: Annotated[int | None, typer.Option(min=1, max=36500, help="Until it expires.")] = None,
    data_dir: DataDir = None,
) -> None:
    """Make a key and print its secret, which cannot be shown again."""
    from creditcycle_service.store import keys
    from creditcycle_service.store.audit import Actor

    if not re.fullmatch(keys.WORKSPACE_PATTERN, workspace):
        raise typer.BadParameter("use up to 63 letters, digits, _ . and -", param_hint="workspace")
    expires_at = datetime.now(UTC) + timedelta(days=days) if days else None
    with transaction(data_dir) as db:
        actor = Actor(workspace, operator())
        key, secret = keys.create(db, actor, name, keys.Scope(scope), expires_at=expires_at)
    typer.echo(f"Made {key.id}, with the scope {scope} in the workspace {workspace}.", err=True)
    print(secret)


@commands.command("list")
def list_keys(data_dir: DataDir = None) -> None:
    """The keys of every workspace: id, workspace, scope, state and name."""
    from sqlalchemy import select

    from creditcycle_service.store.tables import KeyRow

    with transaction(data_dir) as db:
        found = db.scalars(select(KeyRow).order_by(KeyRow.workspace, KeyRow.created_at)).all()
    width = max((len(key.workspace) for key in found), default=0)
    for key in found:
        state = "active"
        if key.revoked_at:
            state = "revoked"
        elif key.expires_at:
            is_past = key.expires_at <= datetime.now(UTC)
            state = "expired" if is_past else f"until {key.expires_at:%Y-%m-%d}"
        print(f"{key.id}  {key.workspace:{width}}  {key.scope:5}  {state:16}  {key.name!r}")


@commands.command()
def revoke(id: str, data_dir: DataDir = None) -> None:
    """Revoke the key with this id, at once."""
    from creditcycle_service.errors import not_found
    from creditcycle_service.store import keys
    from creditcycle_service.store.audit import Actor
    from creditcycle_service.store.tables import KeyRow

    with transaction(data_dir) as db:
        key = db.get(KeyRow, id)
        if key is None:
            raise not_found("key", id)
        keys.revoke(db, Actor(key.workspace, operator()), id)
    print(f"Revoked {id}.")
