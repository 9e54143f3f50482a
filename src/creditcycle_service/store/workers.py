"""Which workers are alive. Each renews its own row."""

from sqlalchemy import delete, func, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from creditcycle_service.store.leases import from_now
from creditcycle_service.store.tables import WorkerRow


def announce(
    db: Session, name: str, concurrency: int, seconds: float, started: int, reaches_broker: bool
) -> None:
    """`started` is the count of processes to record if the worker's row is missing."""
    alive = {"alive_until": from_now(seconds), "reaches_broker": reaches_broker}
    db.execute(
        insert(WorkerRow)
        .values(name=name, concurrency=concurrency, processes_started=started, **alive)
        .on_conflict_do_update(index_elements=[WorkerRow.name], set_=alive)
    )


def count_process(db: Session, name: str) -> None:
    started = WorkerRow.processes_started + 1
    db.execute(update(WorkerRow).filter_by(name=name).values(processes_started=started))


def begin_leaving(db: Session, name: str, grace_seconds: float) -> None:
    db.execute(update(WorkerRow).filter_by(name=name).values(leaving_at=from_now(grace_seconds)))


def must_leave(db: Session, name: str) -> bool:
    overdue = WorkerRow.leaving_at <= func.clock_timestamp()
    return bool(db.scalar(select(overdue).where(WorkerRow.name == name)))


def remove(db: Session, name: str) -> None:
    db.execute(delete(WorkerRow).filter_by(name=name))


def ready(db: Session) -> list[WorkerRow]:
    """Those that are alive, have started all their processes, reach the broker and take jobs."""
    query = select(WorkerRow).where(
        WorkerRow.alive_until > func.clock_timestamp(),
        WorkerRow.reaches_broker,
        WorkerRow.leaving_at.is_(None),
        WorkerRow.processes_started > WorkerRow.concurrency,
    )
    return list(db.scalars(query))
