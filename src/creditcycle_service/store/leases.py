"""A job's life as workers see it: claimed under a lease, kept by heartbeats, split, given back.

All times are the database's, so the machines' clocks need not agree.
"""

import os
from dataclasses import dataclass
from datetime import timedelta
from itertools import pairwise

from sqlalchemy import ColumnElement, and_, func, select, update
from sqlalchemy.orm import Session

from creditcycle_service.store import turns
from creditcycle_service.store.tables import JobRow, WorkerRow


@dataclass(frozen=True)
class Lease:
    """The right to run a job and to write its end, until the job is claimed again."""

    job: str
    attempt: int
    parent: str | None

    @property
    def held(self) -> ColumnElement[bool]:
        return and_(
            JobRow.id == self.job, JobRow.attempt == self.attempt, JobRow.state == "running"
        )


def from_now(seconds: float) -> ColumnElement:
    return func.clock_timestamp() + timedelta(seconds=seconds)


def _has_room(db: Session, worker: str) -> bool | None:
    """Whether the worker may take on a job of any length, or None if it may take on none.

    It locks the worker's row, so that two of its processes cannot both take the last place.
    """
    concurrency = db.scalar(
        select(WorkerRow.concurrency)
        .where(WorkerRow.name == worker, WorkerRow.leaving_at.is_(None))
        .with_for_update()
    )
    if concurrency is None:
        return None
    running = select(func.count()).where(
        JobRow.finished_at.is_(None),
        JobRow.state == "running",
        JobRow.worker == worker,
        ~JobRow.express,
    )
    return db.execute(running).scalar_one() < concurrency


def claim(db: Session, worker: str, seconds: float) -> JobRow | None:
    """Take the oldest job of the workspace whose turn it is.

    A worker that is full takes only jobs that may be short, in its express process.
    """
    room = _has_room(db, worker)
    if room is None:
        return None
    for workspace in turns.waiting(db, express=not room):
        if job := _claim_oldest(db, workspace, worker, seconds, room):
            turns.take(db, workspace, express=not room)
            return job
    return None


def _claim_oldest(
    db: Session, workspace: str, worker: str, seconds: float, room: bool
) -> JobRow | None:
    queued = select(JobRow.id).filter_by(workspace=workspace, finished_at=None, state="queued")
    if not room:
        queued = queued.where(~JobRow.long)
    chosen = queued.order_by(JobRow.created_at).limit(1)
    return db.scalar(
        update(JobRow)
        .where(JobRow.id == chosen.with_for_update(skip_locked=True).scalar_subquery())
        .values(
            state="running",
            attempt=JobRow.attempt + 1,
            worker=worker,
            process=os.getpid(),
            express=not room,
            lease_until=from_now(seconds),
            started_at=func.coalesce(JobRow.started_at, func.clock_timestamp()),
        )
        .returning(JobRow)
    )


def renew(db: Session, lease: Lease, seconds: float, progress: float) -> bool:
    """False if the job was cancelled or given to another."""
    renewed = update(JobRow).where(lease.held)
    renewed = renewed.values(lease_until=from_now(seconds), progress=progress)
    return db.scalar(renewed.returning(JobRow.id)) is not None


def promote(db: Session, lease: Lease, worker: str, workspace: str) -> bool:
    """Let an express job run on as an ordinary one, if there is room and it is its turn."""
    if not _has_room(db, worker):
        return False
    if turns.waiting(db, express=False, besides=lease.job)[:1] != [workspace]:
        return False
    db.execute(update(JobRow).where(lease.held).values(express=False))
    turns.take(db, workspace, express=False)
    return True


def give_back(db: Session, lease: Lease, *, long: bool = False) -> None:
    """Queue the job again, through no fault of its own."""
    db.execute(
        update(JobRow)
        .where(lease.held)
        .values(state="queued", progress=0.0, lease_until=None, long=JobRow.long | long)
    )


def lock(db: Session, lease: Lease, *, wait: bool = True) -> bool:
    """Begin the final write. False if the lease is lost, and then nothing may be written."""
    locking = select(JobRow.id).with_for_update(skip_locked=not wait)
    if lease.parent and not db.scalar(locking.where(JobRow.id == lease.parent)):
        return False
    return db.scalar(locking.where(lease.held)) is not None


def split(db: Session, job: JobRow, parts: int, children: int) -> list[str]:
    """Share a locked job's parts among children, in runs of nearly equal length."""
    rows = [
        JobRow(
            workspace=job.workspace,
            actor=job.actor,
            request_id=job.request_id,
            kind=job.kind,
            request={},
            model=job.model,
            revision=job.revision,
            # If every place was taken when it began, its parts may need the express processes.
            long=not job.express,
            parent=job.id,
            first_part=first,
            end_part=end,
        )
        for first, end in pairwise(k * parts // children for k in range(children + 1))
    ]
    db.add_all(rows)
    db.execute(
        update(JobRow)
        .where(JobRow.id == job.id)
        .values(state="waiting", split=True, progress=0.0, lease_until=None)
    )
    return [row.id for row in rows]


def finish_child(db: Session, lease: Lease) -> None:
    """End a locked child. The last one queues its parent for the merge."""
    db.execute(
        update(JobRow)
        .where(lease.held)
        .values(state="succeeded", progress=1.0, finished_at=func.clock_timestamp())
    )
    unfinished = select(JobRow.id).filter_by(parent=lease.parent, finished_at=None).limit(1)
    if db.scalar(unfinished) is None:
        db.execute(update(JobRow).where(JobRow.id == lease.parent).values(state="queued"))
