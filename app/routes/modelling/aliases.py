"""Aliases: stable names, such as `production`, that stand wherever a model's id does."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import Path, Query, Response
from pydantic import Field
from sqlalchemy import func, select

from creditcycle.errors import InputError
from creditcycle.records import Record
from creditcycle_service.app.answers import json_answer
from creditcycle_service.app.dependencies import Call, Change, Reading, Writing
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, Page, Paging
from creditcycle_service.errors import ApiError, not_found
from creditcycle_service.store import alerts, events, objects, repository
from creditcycle_service.store.tables import AliasRow, AuditRow, ModelRow

router = api_router("aliases")

_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,62}$"
AliasName = Annotated[str, Path(pattern=_PATTERN, examples=["production"])]


class AliasRequest(Record):
    model: str = Field(examples=["model_5b0e9a41c7d3f2860c17"])
    """A model's id, or another alias for the model that it names now."""
    previous: str | None = None
    """If given, move only from this model's id, and otherwise answer 409."""


class Alias(Answer):
    name: str
    model: str
    moved_at: datetime


class AliasMove(Answer):
    model: str | None
    """Null where the alias was deleted."""
    previous: str | None
    actor: str
    moved_at: datetime


class AliasPaging(Paging):
    cursor: Annotated[str, Field(pattern=_PATTERN)] | None = None


def _describe(alias: AliasRow) -> dict[str, Any]:
    return {"name": alias.name, "model": alias.model, "moved_at": alias.moved_at}


def _find(call: Call, name: str) -> AliasRow:
    alias = call.db.get(AliasRow, (call.workspace, name))
    if alias is None:
        raise not_found("alias", name)
    return alias


def _moved(change: Change, action: str, name: str, model: str | None, previous: str | None) -> None:
    change.record(action, f"alias:{name}", model=model, previous=previous)
    events.add(
        change.db, change.workspace, "alias.moved", alias=name, model=model, previous=previous
    )
    alerts.follow_alias(change.db, change.workspace, name, model)
    repository.end_cached_answers(change.db, change.workspace)


@router.put("/aliases/{name}", response_model=Alias)
def set_alias(change: Writing, name: AliasName, body: AliasRequest) -> Response:
    """Create or move an alias. Every request sees either the old model or the new one."""
    if name.startswith(f"{ModelRow.noun}_"):
        raise InputError(f"An alias may not begin with {ModelRow.noun}_, as models' ids do.")
    objects.lock_alias(change.db, change.workspace, name)
    model = objects.resolve_model(change.db, change.workspace, body.model).id
    repository.lock_inputs(change.db, change.workspace, [model])
    alias = change.db.get(AliasRow, (change.workspace, name))
    previous = alias.model if alias else None
    if body.previous is not None and body.previous != previous:
        raise ApiError(409, f"The alias {name} names {previous or 'no model'} now.")
    if alias is None or previous != model:
        alias = change.db.merge(AliasRow(workspace=change.workspace, name=name, model=model))
        alias.moved_at = func.clock_timestamp()
        _moved(change, "alias.move", name, model, previous)
    return change.commit(_describe(alias), 200)


@router.get("/aliases", response_model=Page[Alias])
def list_aliases(call: Reading, paging: Annotated[AliasPaging, Query()]) -> Response:
    """The workspace's aliases, by name."""
    query = select(AliasRow).where(AliasRow.workspace == call.workspace).order_by(AliasRow.name)
    if paging.cursor:
        query = query.where(AliasRow.name >= paging.cursor)
    aliases = call.db.scalars(query.limit(paging.limit + 1)).all()
    cursor = aliases[-1].name if len(aliases) > paging.limit else None
    rows = [_describe(alias) for alias in aliases[: paging.limit]]
    return json_answer({"rows": rows, "next_cursor": cursor})


@router.get("/aliases/{name}", response_model=Alias)
def get_alias(call: Reading, name: AliasName) -> Response:
    """The model that an alias names now."""
    return json_answer(_describe(_find(call, name)))


@router.get("/aliases/{name}/history", response_model=Page[AliasMove])
def get_alias_history(
    call: Reading, name: AliasName, paging: Annotated[Paging, Query()]
) -> Response:
    """Every move of an alias. The history outlives the alias and its models."""

    def describe(event: AuditRow) -> dict[str, Any]:
        return {**event.details, "actor": event.actor, "moved_at": event.created_at}

    about_it = AuditRow.target == f"alias:{name}"
    if not repository.page(call.db, AuditRow, call.workspace, None, 1, about_it)[0]:
        raise not_found("alias", name)
    return call.page(AuditRow, paging, describe, about_it)


@router.delete("/aliases/{name}", status_code=204)
def delete_alias(change: Writing, name: AliasName) -> Response:
    """Delete the name. The model stays, and alerts on the name wait until it is set again."""
    objects.lock_alias(change.db, change.workspace, name)
    alias = _find(change, name)
    change.db.delete(alias)
    _moved(change, "alias.delete", name, None, alias.model)
    return change.commit(None, 204)
