"""How long results, events and replays are kept. It is in the database, so all workers agree."""

import math
from datetime import timedelta

from sqlalchemy import ColumnElement, delete, false, func, select, tuple_
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import InstrumentedAttribute, Session

from creditcycle_service.settings import Settings
from creditcycle_service.store import audit, events, repository
from creditcycle_service.store.audit import Actor
from creditcycle_service.store.keys import DEFAULT_WORKSPACE
from creditcycle_service.store.tables import EventRow, JobRow, ReplayRow, RetentionRow

RESULTS, REPLAYS = "result_days", "idempotency_days"
DEFAULT_DAYS = {RESULTS: 90.0, REPLAYS: 7.0}

_BATCH = 100
# Longer than anything has been stored, and short enough for Postgres's dates.
_FOREVER_DAYS = 365_000


def days(db: Session, name: str) -> float:
    return _chosen(db, name) or DEFAULT_DAYS[name]


def choose(db: Session, actor: str, name: str, new: float) -> None:
    if new == _chosen(db, name):
        return
    old = days(db, name)
    _store(db, name, days=new)
    repository.ensure_workspace(db, DEFAULT_WORKSPACE)
    details = {"days": in_words(new), "days_before": in_words(old)}
    audit.record(db, Actor(DEFAULT_WORKSPACE, actor), "retention.set", name, **details)


def adopt(db: Session, settings: Settings, *, may_shorten: bool) -> list[str]:
    """Store the retention that the settings give, if any. Returns the names of those not taken.

    A worker's settings may not shorten it: one machine's mistake would delete everyone's results.
    """
    repository.take_turn(db, "creditcycle retention")
    refused = []
    for name in DEFAULT_DAYS:
        if (wanted := getattr(settings, name)) is None:
            continue
        if may_shorten or wanted >= (_chosen(db, name) or 0):
            choose(db, "start-up", name, wanted)
        else:
            refused.append(name)
    return refused


def note_restore(db: Session) -> None:
    """Whoever restores a backup wants what is in it, so its results' days are counted anew."""
    _store(db, RESULTS, restored_at=func.clock_timestamp())


def in_words(count: float) -> str:
    return "forever" if math.isinf(count) else f"{count:g}"


def delete_expired(db: Session) -> int:
    """Delete a batch of old jobs with their results, events and replays. Returns how many jobs."""
    old = select(JobRow.id).where(
        JobRow.parent.is_(None), ~JobRow.kept, _expired(db, RESULTS, JobRow.finished_at)
    )
    old = old.limit(_BATCH).with_for_update(skip_locked=True)
    told = JobRow.id, JobRow.workspace, JobRow.kind, JobRow.finished_at
    gone = db.execute(delete(JobRow).where(JobRow.id.in_(old)).returning(*told)).all()
    for id, workspace, kind, ended in gone:
        actor = Actor(workspace, "retention")
        audit.record(db, actor, "job.expire", id, kind=kind, finished_at=ended)

    events.delete_delivered(db, _expired(db, RESULTS, EventRow.created_at))

    key = (ReplayRow.workspace, ReplayRow.key)
    replays = select(*key).where(_expired(db, REPLAYS, ReplayRow.created_at))
    replays = replays.limit(10 * _BATCH).with_for_update(skip_locked=True)
    db.execute(delete(ReplayRow).where(tuple_(*key).in_(replays)))
    return len(gone)


def _expired(db: Session, name: str, since: InstrumentedAttribute) -> ColumnElement[bool]:
    limit = func.now() - timedelta(days=min(days(db, name), _FOREVER_DAYS))
    is_recent = select(RetentionRow.restored_at >= limit).filter_by(name=name)
    return false() if db.scalar(is_recent) else since < limit


def _chosen(db: Session, name: str) -> float | None:
    return db.scalar(select(RetentionRow.days).filter_by(name=name))


def _store(db: Session, name: str, **columns: object) -> None:
    row = insert(RetentionRow).values(name=name, **columns)
    db.execute(row.on_conflict_do_update(index_elements=[RetentionRow.name], set_=columns))
