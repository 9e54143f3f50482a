"""What a workspace's programs are told of. An event, and its delivery to each webhook that wants
it, are written in the transaction of the change that it reports."""

from typing import Any, Literal

from sqlalchemy import ColumnElement, delete, select
from sqlalchemy.orm import Session

from creditcycle_service.store.tables import DeliveryRow, EventRow, WebhookRow

EventType = Literal[
    "alert.raised", "alert.cleared", "alert.failed", "model.updated", "alias.moved", "job.ended"
]

_BATCH = 1000


def add(db: Session, workspace: str, type: EventType, /, **data: Any) -> None:
    event = EventRow(workspace=workspace, type=type, data=data)
    db.add(event)
    db.flush()
    wanting = select(WebhookRow.id).where(
        WebhookRow.workspace == workspace, WebhookRow.types.contains([type])
    )
    # Locked, or deleting one of them now would fail the change.
    for webhook in db.scalars(wanting.with_for_update(read=True, key_share=True)).all():
        db.add(DeliveryRow(workspace=workspace, webhook=webhook, event=event.id, type=type))


def describe(event: EventRow) -> dict[str, Any]:
    """As it is listed, and as it is delivered."""
    return {"id": event.id, "type": event.type, "created_at": event.created_at, "data": event.data}


def delete_delivered(db: Session, condition: ColumnElement[bool]) -> None:
    """Delete a batch of the events that meet it and that no webhook still waits for."""
    pending = select(DeliveryRow.id).where(
        DeliveryRow.event == EventRow.id, DeliveryRow.status == "pending"
    )
    batch = select(EventRow.id).where(condition, ~pending.exists()).limit(_BATCH)
    db.execute(delete(EventRow).where(EventRow.id.in_(batch.with_for_update(skip_locked=True))))
