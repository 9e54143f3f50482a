"""API keys. An admin manages its own workspace's; an admin of `default` those of every one."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import Query, Response
from pydantic import AwareDatetime, Field

from creditcycle.errors import InputError
from creditcycle.records import Record
from creditcycle_service.app.answers import json_answer
from creditcycle_service.app.dependencies import Call, Reading, Writing
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, Name, Page, Paging
from creditcycle_service.errors import ApiError
from creditcycle_service.store import keys, repository
from creditcycle_service.store.keys import DEFAULT_WORKSPACE, WORKSPACE_PATTERN, Scope
from creditcycle_service.store.tables import KeyRow

router = api_router("access", admin=True)

Workspace = Annotated[str, Field(pattern=WORKSPACE_PATTERN, examples=["retail"])]

_LATEST_EXPIRY = datetime(9000, 1, 1, tzinfo=UTC)


class KeyRequest(Record):
    name: Name = Field(examples=["nightly scoring"])
    scope: Scope
    expires_at: AwareDatetime | None = None
    workspace: Workspace | None = None
    """By default the caller's. A workspace begins with its first key."""


class Key(Answer):
    id: str
    name: str
    scope: Scope
    workspace: str
    created_at: datetime
    expires_at: datetime | None
    revoked_at: datetime | None


class NewKey(Key):
    secret: str | None
    """Shown this once and never stored, so it is null in the replay of an idempotent request."""


class KeyFilter(Paging):
    workspace: Workspace | None = None


def _describe(key: KeyRow) -> dict[str, Any]:
    return {name: getattr(key, name) for name in Key.model_fields}


def _managed(call: Call, workspace: str | None) -> str:
    if workspace not in (None, call.workspace) and call.workspace != DEFAULT_WORKSPACE:
        raise ApiError(403, f"Only admins of {DEFAULT_WORKSPACE!r} manage other workspaces' keys.")
    return workspace or call.workspace


@router.post("/keys", status_code=201, response_model=NewKey)
def create_key(change: Writing, body: KeyRequest) -> Response:
    """Make a key, and show its secret once."""
    if body.expires_at and not datetime.now(UTC) < body.expires_at < _LATEST_EXPIRY:
        raise InputError("`expires_at` must lie between now and the year 9000.")
    actor = replace(change.actor, workspace=_managed(change, body.workspace))
    expires_at = body.expires_at and body.expires_at.astimezone(UTC)
    key, secret = keys.create(change.db, actor, body.name, body.scope, expires_at=expires_at)
    described = _describe(key)
    return change.commit(described | {"secret": secret}, kept=described | {"secret": None})


@router.get("/keys", response_model=Page[Key])
def list_keys(call: Reading, query: Annotated[KeyFilter, Query()]) -> Response:
    """A workspace's keys, revoked and expired ones included."""
    workspace = _managed(call, query.workspace)
    rows, cursor = repository.page(call.db, KeyRow, workspace, query.cursor, query.limit)
    return json_answer({"rows": [_describe(key) for key in rows], "next_cursor": cursor})


@router.delete("/keys/{id}", response_model=Key)
def revoke_key(
    change: Writing, id: str, workspace: Annotated[Workspace | None, Query()] = None
) -> Response:
    """The key fails from the next request on. It stays listed, as the audit log refers to it."""
    actor = replace(change.actor, workspace=_managed(change, workspace))
    return change.commit(_describe(keys.revoke(change.db, actor, id)), 200)
