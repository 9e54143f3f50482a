"""Which workspace's job starts next: that of the one with the fewest running, and of those the
one whose last turn is longest ago. Within a workspace the oldest job goes first.
"""

from sqlalchemy import func, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from creditcycle_service.store.tables import JobRow, TurnRow

_UNFINISHED = JobRow.finished_at.is_(None)


def waiting(db: Session, *, express: bool, besides: str | None = None) -> list[str]:
    """The workspaces that have a job for that kind of process, the next one first.

    `besides` is a running job that is to be counted as if it were queued.
    """
    is_running = (JobRow.state == "running") & (JobRow.id != (besides or ""))
    is_queued = (JobRow.state == "queued") | (JobRow.id == (besides or ""))
    if express:
        is_queued &= ~JobRow.long
    else:
        is_running &= ~JobRow.express
    last_turn = select(TurnRow.taken_at).where(
        TurnRow.workspace == JobRow.workspace, TurnRow.express == express
    )
    query = select(JobRow.workspace).where(_UNFINISHED).group_by(JobRow.workspace)
    query = query.having(func.bool_or(is_queued)).order_by(
        func.count().filter(is_running),
        last_turn.scalar_subquery().nulls_first(),
        func.min(JobRow.created_at),
    )
    return list(db.scalars(query))


def take(db: Session, workspace: str, *, express: bool) -> None:
    now = {"taken_at": func.clock_timestamp()}
    turn = insert(TurnRow).values(workspace=workspace, express=express, **now)
    key = [TurnRow.workspace, TurnRow.express]
    db.execute(turn.on_conflict_do_update(index_elements=key, set_=now))


def keeps_another_waiting(db: Session, workspace: str) -> bool:
    """Whether this one runs several jobs, while one that runs none has a job that may be short."""
    running = func.count().filter(JobRow.state == "running")
    untried = func.bool_or((JobRow.state == "queued") & ~JobRow.long)
    query = select(JobRow.workspace, running, untried).where(_UNFINISHED)
    found = db.execute(query.group_by(JobRow.workspace)).all()
    has_several = any(name == workspace and count > 1 for name, count, _ in found)
    return has_several and any(waits and not count for _, count, waits in found)
