"""Events, as a list to read back through and as a feed to poll."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import Query, Response
from pydantic import BeforeValidator, Field

from creditcycle_service.app.answers import json_answer
from creditcycle_service.app.dependencies import Reading
from creditcycle_service.app.questions import commas
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, Page, Paging
from creditcycle_service.store import events, repository
from creditcycle_service.store.events import EventType
from creditcycle_service.store.repository import CURSOR_PATTERN
from creditcycle_service.store.tables import EventRow

router = api_router("alerts")

_BEGINNING = "0"


class WorkspaceEvent(Answer):
    id: str
    type: str = Field(examples=["alert.raised"])
    created_at: datetime
    """When it was committed."""
    data: dict[str, Any]


class WorkspaceEvents(Page[WorkspaceEvent]):
    next_after: str
    """Send it as `after` to get what follows the latest of these."""


class EventQuery(Paging):
    type: Annotated[list[EventType], BeforeValidator(commas)] = Field(default_factory=list)
    """By default, all."""
    after: Annotated[str, Field(pattern=f"^{_BEGINNING}$|{CURSOR_PATTERN}")] | None = None
    """An earlier answer's `next_after`, or 0 for the beginning. The oldest then comes first."""


@router.get("/events", response_model=WorkspaceEvents)
def list_events(call: Reading, query: Annotated[EventQuery, Query()]) -> Response:
    """Alerts, updates, moves of aliases and ended jobs. Events are ordered as they were committed,
    so polling with `after` misses none."""
    is_poll, start = query.after is not None, query.cursor or query.after or _BEGINNING
    rows, cursor = repository.page(
        call.db,
        EventRow,
        call.workspace,
        None if start == _BEGINNING else start,
        query.limit,
        *[EventRow.type.in_(query.type)] * bool(query.type),
        oldest_first=is_poll,
    )
    latest = repository.cursor_at(rows[-1 if is_poll else 0]) if rows else start
    described = [events.describe(row) for row in rows]
    return json_answer({"rows": described, "next_cursor": cursor, "next_after": latest})
