"""Recovering lost jobs. Any number of workers may sweep at once."""

from collections.abc import Callable
from datetime import datetime

from sqlalchemy import ColumnElement, delete, func, select, update
from sqlalchemy.orm import Session

from creditcycle_service.errors import ApiError
from creditcycle_service.store import jobs, leases
from creditcycle_service.store.database import Sessions
from creditcycle_service.store.leases import Lease, from_now
from creditcycle_service.store.tables import JobRow, WorkerRow

_DAY = 86400
_BATCH = 100
_RUNNING = (JobRow.finished_at.is_(None), JobRow.state == "running")


def expire_dead_processes(db: Session, worker: str, is_alive: Callable[[int], bool]) -> None:
    """A worker can see that one of its own processes died, without waiting out the lease."""
    mine = select(JobRow.id, JobRow.attempt, JobRow.process).where(
        *_RUNNING, JobRow.worker == worker
    )
    for id, attempt, process in db.execute(mine).all():
        if process and not is_alive(process):
            db.execute(update(JobRow).where(Lease(id, attempt, None).held).values(lease_until=None))


def forget_all_workers(db: Session) -> None:
    db.execute(delete(WorkerRow))
    db.execute(update(JobRow).where(*_RUNNING).values(lease_until=None))


def recover_expired(
    sessions: Sessions, max_attempts: int, ran_out_by: datetime | None
) -> list[str]:
    """Queue again the jobs that lost their processes, or fail them if that happened too often.

    They are those with no lease, and those whose leases ran out by the time given, if one is.
    """
    expired: ColumnElement[bool] = JobRow.lease_until.is_(None)
    if ran_out_by:
        expired |= JobRow.lease_until < ran_out_by
    with sessions() as db:
        found = select(JobRow.id, JobRow.attempt, JobRow.parent).where(*_RUNNING, expired)
        candidates = [Lease(*row) for row in db.execute(found.limit(_BATCH))]
    recovered = []
    for lease in candidates:
        with sessions.begin() as db:
            if not leases.lock(db, lease, wait=False):
                continue
            counted = update(JobRow).where(lease.held, expired).values(crashes=JobRow.crashes + 1)
            crashes = db.scalar(counted.returning(JobRow.crashes))
            if crashes is None:
                continue
            if crashes < max_attempts:
                leases.give_back(db, lease)
            else:
                cause = (
                    f"The process that ran this job died or fell silent {crashes} times, so it is "
                    "not tried again. It may need more memory than a worker has."
                )
                jobs.end(
                    db, lease.parent or lease.job, "failed", error=ApiError(500, cause).document
                )
            recovered.append(lease.job)
    return recovered


def due_for_sending(db: Session, seconds: float) -> list[str]:
    """Some queued jobs whose messages may be lost. A worker that wakes goes on to the others."""
    due = (
        select(JobRow.id)
        .where(JobRow.finished_at.is_(None), JobRow.state == "queued")
        .where(JobRow.sent_at < from_now(-seconds))
        .order_by(JobRow.created_at)
        .limit(8)
        .with_for_update(skip_locked=True)
    )
    sent = update(JobRow).where(JobRow.id.in_(due)).values(sent_at=func.clock_timestamp())
    return list(db.scalars(sent.returning(JobRow.id)))


def forget_dead_workers(db: Session) -> None:
    db.execute(delete(WorkerRow).where(WorkerRow.alive_until < from_now(-_DAY)))
