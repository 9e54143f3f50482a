"""API keys. Only a hash of each is kept; keys are long and random, so a fast hash is enough."""

import hashlib
import re
import secrets
from datetime import UTC, datetime
from enum import StrEnum

import structlog
from pydantic import SecretStr
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from creditcycle_service.store import audit, repository
from creditcycle_service.store.audit import Actor
from creditcycle_service.store.tables import KeyRow

DEFAULT_WORKSPACE = "default"
WORKSPACE_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,62}$"

log = structlog.get_logger()


class Scope(StrEnum):
    """What a caller may do. Each scope includes those before it."""

    READ = "read"
    WRITE = "write"
    ADMIN = "admin"

    def covers(self, needed: "Scope") -> bool:
        return _RANKS[self] >= _RANKS[needed]


_RANKS = {scope: rank for rank, scope in enumerate(Scope)}


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()


def is_weak(secret: str) -> bool:
    return len(secret) < 20 or len(set(secret)) < 8


def is_generated(secret: str) -> bool:
    """Whether it has the form of the keys that `create` makes, which cannot be guessed."""
    return bool(re.fullmatch(r"cc_[\w-]{43}", secret))


def create(
    db: Session,
    actor: Actor,
    name: str,
    scope: Scope,
    *,
    expires_at: datetime | None = None,
    secret: str | None = None,
) -> tuple[KeyRow, str]:
    """A key in the actor's workspace, which begins with its first key, and the key's secret."""
    secret = secret or f"cc_{secrets.token_urlsafe(32)}"
    repository.ensure_workspace(db, actor.workspace)
    key = KeyRow(
        workspace=actor.workspace,
        name=name,
        scope=scope,
        digest=digest(secret),
        expires_at=expires_at,
    )
    db.add(key)
    audit.record(db, actor, "key.create", key.id, name=name, scope=scope, expires_at=expires_at)
    db.flush()
    return key, secret


def revoke(db: Session, actor: Actor, id: str) -> KeyRow:
    key = repository.find(db, KeyRow, actor.workspace, id, lock=True)
    if key.revoked_at is None:
        key.revoked_at = datetime.now(UTC)
        audit.record(db, actor, "key.revoke", key.id, name=key.name)
    return key


def ensure_first(db: Session, api_key: SecretStr | None) -> str | None:
    """Store the operator's admin key, or make one if there is no key at all and return it.

    A given key that was revoked stays revoked.
    """
    db.execute(select(func.pg_advisory_xact_lock(func.hashtext("creditcycle first key"))))
    given = api_key.get_secret_value().strip() if api_key else None
    if given and is_weak(given):
        log.error(
            "CREDITCYCLE_API_KEY IS SHORT ENOUGH TO GUESS, and it is an admin key. Make another "
            "with `creditcycle keys create NAME --scope admin`, then revoke this one."
        )
    known = select(KeyRow.id).limit(1)
    if db.scalar(known.where(KeyRow.digest == digest(given)) if given else known):
        return None
    actor = Actor(DEFAULT_WORKSPACE, "start-up")
    _, secret = create(db, actor, "first admin key", Scope.ADMIN, secret=given)
    return None if given else secret
