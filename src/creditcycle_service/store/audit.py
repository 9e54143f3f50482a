"""Who changed what. An event is written in the transaction of the change that it records."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy.orm import Session

from creditcycle_service.store.tables import AuditRow


@dataclass(frozen=True)
class Actor:
    """`name` is a key's id, `oidc:SUBJECT`, `cli:USER`, `start-up`, `retention` or `demo`."""

    workspace: str
    name: str
    request_id: str | None = None


def record(db: Session, actor: Actor, action: str, target: str, **details: Any) -> None:
    db.add(
        AuditRow(
            workspace=actor.workspace,
            actor=actor.name,
            request_id=actor.request_id,
            action=action,
            target=target,
            details=details,
        )
    )
