"""A delivery's life: due, claimed for one attempt, then delivered, due again or given up.

A claim only puts off the next attempt, so one that a dead worker never finished is simply repeated.
"""

import random
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from creditcycle_service.store import events
from creditcycle_service.store.leases import from_now
from creditcycle_service.store.tables import DeliveryRow, EventRow, WebhookRow

MOST_ATTEMPTS = 80
"""They take about three days, which covers a receiver that is down for a weekend."""

_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 2, 3600
_UNFINISHED = {"status_code": None, "error": "No outcome has been recorded.", "seconds": None}
_IS_DUE = DeliveryRow.due_at <= func.now()


@dataclass(frozen=True)
class Attempt:
    delivery: str
    number: int
    event: dict[str, Any]
    url: str = field(repr=False)
    secret: str = field(repr=False)


@dataclass(frozen=True)
class Outcome:
    status_code: int | None
    error: str | None
    """None if the receiver took the event."""
    seconds: float


def webhooks_due(db: Session) -> list[str]:
    return list(db.scalars(select(DeliveryRow.webhook).where(_IS_DUE).distinct()))


def claim(db: Session, webhook: str, seconds: float) -> Attempt | None:
    """Take a webhook's delivery that has been due longest, for so many seconds."""
    query = select(DeliveryRow, EventRow, WebhookRow, func.now())
    query = query.join_from(DeliveryRow, EventRow).join_from(DeliveryRow, WebhookRow)
    query = query.where(DeliveryRow.webhook == webhook, _IS_DUE).order_by(DeliveryRow.due_at)
    found = db.execute(query.limit(1).with_for_update(of=DeliveryRow, skip_locked=True)).first()
    if found is None:
        return None
    delivery, event, hook, now = found
    delivery.attempts = [*delivery.attempts, {"at": now, **_UNFINISHED}]
    delivery.due_at = from_now(seconds)
    number = len(delivery.attempts)
    return Attempt(delivery.id, number, events.describe(event), hook.url, hook.secret)


def finish(db: Session, attempt: Attempt, outcome: Outcome) -> None:
    delivery = db.get(DeliveryRow, attempt.delivery, with_for_update=True)
    if delivery is None:
        return
    delivery.attempts = [
        each | vars(outcome) if number == attempt.number else each
        for number, each in enumerate(delivery.attempts, 1)
    ]
    if outcome.error is None:
        delivery.status, delivery.due_at = "delivered", None
    elif delivery.status != "pending" or attempt.number < len(delivery.attempts):
        return  # Its claim ran out, and another attempt has taken over.
    elif attempt.number >= MOST_ATTEMPTS:
        delivery.status, delivery.due_at = "failed", None
    else:
        pause = min(_FIRST_PAUSE_SECONDS * 2 ** (attempt.number - 1), _LONGEST_PAUSE_SECONDS)
        # Spread, so that a receiver that comes back is not met by its whole backlog at once.
        delivery.due_at = from_now(pause * random.uniform(1, 1.1))
