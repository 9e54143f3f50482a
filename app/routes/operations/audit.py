"""The audit log."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import Query, Response
from pydantic import Field

from creditcycle_service.app.dependencies import Reading
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, Page, Paging
from creditcycle_service.store.tables import AuditRow

router = api_router("access", admin=True)


class Event(Answer):
    id: str
    created_at: datetime
    actor: str
    """A key's id, `oidc:SUBJECT`, `cli:USER`, `start-up`, `retention` or `demo`."""
    action: str = Field(examples=["model.update"])
    target: str
    """An id, or `alias:NAME`."""
    details: dict[str, Any]
    request_id: str | None


class EventFilter(Paging):
    actor: str | None = None
    action: str | None = None
    target: str | None = None


def _describe(event: AuditRow) -> dict[str, Any]:
    return {name: getattr(event, name) for name in Event.model_fields}


@router.get("/audit", response_model=Page[Event])
def list_audit_events(call: Reading, query: Annotated[EventFilter, Query()]) -> Response:
    """Who changed what in the workspace."""
    chosen = query.model_dump(include={"actor", "action", "target"}, exclude_none=True)
    conditions = [getattr(AuditRow, name) == value for name, value in chosen.items()]
    return call.page(AuditRow, query, _describe, *conditions)
