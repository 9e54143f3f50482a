"""Running jobs, in one process of a worker's pool."""

import contextlib
import time
from collections.abc import Callable
from typing import Any, TypeVar

import structlog
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from creditcycle.errors import InputError
from creditcycle.work import Piece, Work, complete, portion
from creditcycle_service import rendering
from creditcycle_service.broker import Broker
from creditcycle_service.errors import ApiError
from creditcycle_service.settings import Settings
from creditcycle_service.store import database, jobs, leases, workers
from creditcycle_service.store.database import UNAVAILABLE
from creditcycle_service.store.tables import JobRow
from creditcycle_service.worker import pieces
from creditcycle_service.worker.context import JobContext
from creditcycle_service.worker.heartbeat import Heartbeat, LeaseLost
from creditcycle_service.worker.kinds import KINDS

Value = TypeVar("Value")

# More children than places lets a fast machine take over from a slow one.
_CHILDREN_A_PLACE = 2
_MOST_SECONDS_TO_STORE = 600
_MOST_REFUSALS = 20

log = structlog.get_logger()


class Runner:
    def __init__(self, settings: Settings, worker: str) -> None:
        self._settings, self._worker = settings, worker
        engine = database.connect(settings.database)
        self._sessions = database.sessions(engine, silence_seconds=settings.lease_seconds)
        self._job_sessions = database.sessions(engine, silence_seconds=_MOST_SECONDS_TO_STORE)
        self._broker = Broker(settings)

    def report_for_work(self) -> None:
        while True:
            try:
                with self._sessions.begin() as db:
                    return workers.count_process(db, self._worker)
            except UNAVAILABLE:
                time.sleep(self._settings.sweep_seconds)

    def run(self) -> None:
        """Run the jobs that are waiting, until there is none for this process."""
        try:
            while job := self._claim():
                context = {"job_id": job.parent or job.id, "request_id": job.request_id}
                with structlog.contextvars.bound_contextvars(**context):
                    self._attempt(job)
        except UNAVAILABLE as error:
            # A sweep sends another message for what still waits.
            log.error("database unreachable", error=str(error))

    def _claim(self) -> JobRow | None:
        with self._sessions.begin() as db:
            return leases.claim(db, self._worker, self._settings.lease_seconds)

    def _attempt(self, row: JobRow) -> None:
        heart = Heartbeat(self._settings, self._sessions, self._worker, row)
        log.info("job started", kind=row.kind, attempt=row.attempt, first_part=row.first_part)
        began, cpu_began = time.monotonic(), time.process_time()
        try:
            with heart.beating(), self._job_sessions() as db:
                outcome = self._work(db, row, heart)
        except LeaseLost:
            outcome = "stopped"
        seconds, cpu_seconds = time.monotonic() - began, time.process_time() - cpu_began
        log.info(f"job {outcome}", seconds=round(seconds, 3), cpu_seconds=round(cpu_seconds, 3))

    def _work(self, db: Session, row: JobRow, heart: Heartbeat) -> str:
        try:
            return self._compute(db, row, heart)
        except InputError as error:
            refusal = rendering.refusal(error)
        except ApiError as error:
            refusal = error
        except Exception as error:
            log.exception("job raised")
            cause = f"The job failed with {type(error).__name__}. The worker's log has the cause."
            refusal = ApiError(500, cause)
        whole = row.parent or row.id
        self._write(db, heart, lambda: jobs.end(db, whole, "failed", error=refusal.document))
        return "failed"

    def _compute(self, db: Session, row: JobRow, heart: Heartbeat) -> str:
        kind, progress = KINDS[row.kind], heart.progress

        def prepare() -> tuple[JobContext, Work[Any], int, list[Piece]]:
            request = db.scalar(select(JobRow.request).where(JobRow.id == (row.parent or row.id)))
            if request is None:
                raise LeaseLost
            job = JobContext(db, row, request)
            work = kind.plan(job)
            children = 0 if row.parent or row.split else self._children(db, work)
            return job, work, children, pieces.load(db, row.id) if row.split else []

        job, work, children, computed = self._outlasting_outages(db, prepare)
        if row.parent:
            return self._run_parts(db, row, heart, work)
        if children:
            ids = self._write(db, heart, lambda: leases.split(db, row, work.parts, children))
            self._broker.send(ids)
            return "split"
        is_merge = row.split or not work.parts
        value = work.merge(computed, progress) if is_merge else complete(work, progress)

        def succeed() -> None:
            jobs.end(db, row.id, "succeeded", progress=1.0, result_url=kind.keep(job, value))

        self._write(db, heart, succeed)
        return "succeeded"

    def _children(self, db: Session, work: Work[Any]) -> int:
        """None for a lone worker, whose threads fill its cores without the cost of a split."""
        ready = workers.ready(db) if work.parts > 1 else []
        if len(ready) < 2:
            return 0
        return min(work.parts, _CHILDREN_A_PLACE * sum(worker.concurrency for worker in ready))

    def _run_parts(self, db: Session, row: JobRow, heart: Heartbeat, work: Work[Any]) -> str:
        parts = range(row.first_part or 0, row.end_part or 0)
        computed = {
            part: work.run(part, portion(heart.progress, k / len(parts), (k + 1) / len(parts)))
            for k, part in enumerate(parts)
        }

        def hand_in() -> None:
            for part, piece in computed.items():
                pieces.save(db, row.id, part, piece)
            leases.finish_child(db, heart.lease)

        self._write(db, heart, hand_in)
        return "part done"

    def _write(self, db: Session, heart: Heartbeat, write: Callable[[], Value]) -> Value:
        """An attempt's one write, if its lease still holds."""
        heart.is_storing = True

        def commit() -> Value:
            if not leases.lock(db, heart.lease):
                raise LeaseLost
            written = write()
            db.commit()
            return written

        return self._outlasting_outages(db, commit)

    def _outlasting_outages(self, db: Session, transaction: Callable[[], Value]) -> Value:
        """Try for as long as Postgres is away or read-only. What it keeps refusing while it takes
        other writes, such as too large a value, is raised in the end."""
        refusals = 0
        while True:
            try:
                return transaction()
            except UNAVAILABLE:
                refusals = refusals + 1 if self._takes_writes() else 0
                if refusals > _MOST_REFUSALS:
                    raise
            finally:
                with contextlib.suppress(*UNAVAILABLE):
                    db.close()
            time.sleep(self._settings.sweep_seconds)

    def _takes_writes(self) -> bool:
        try:
            with self._sessions() as db:
                return db.scalar(select(func.current_setting("transaction_read_only"))) == "off"
        except UNAVAILABLE:
            return False
