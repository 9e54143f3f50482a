"""The thread beside a running job, which renews its lease and stops it when it must stop."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import structlog
from sqlalchemy.orm import Session

from creditcycle_service.errors import ApiError
from creditcycle_service.settings import Settings
from creditcycle_service.store import jobs, leases, turns, workers
from creditcycle_service.store.database import UNAVAILABLE, Sessions
from creditcycle_service.store.leases import Lease
from creditcycle_service.store.tables import JobRow

_MOST_SLOWDOWN = 4

log = structlog.get_logger()


class LeaseLost(BaseException):
    """The job is no longer ours. It is no `Exception`, so that no library code catches it."""


def is_long_job(settings: Settings, seconds: float, cpu_seconds: float) -> bool:
    """The long jobs beside a short one slow it down. Were it taken for long because of that, it
    would have to wait for one of them to end."""
    return min(seconds, max(cpu_seconds, seconds / _MOST_SLOWDOWN)) > settings.quick_seconds


class Heartbeat:
    def __init__(self, settings: Settings, sessions: Sessions, worker: str, job: JobRow) -> None:
        self._settings, self._sessions, self._worker = settings, sessions, worker
        self.lease = Lease(job.id, job.attempt, job.parent)
        self.is_storing = False
        """The work is done. From then on no limit of time takes the job away."""
        self._workspace, self._express = job.workspace, job.express
        self._began, self._cpu_began = time.monotonic(), time.process_time()
        self._share = 0.0
        self._lost = False
        self._graces = 1
        self._over = threading.Event()

    @contextmanager
    def beating(self) -> Iterator[None]:
        threading.Thread(target=self._beat, name="heartbeat", daemon=True).start()
        try:
            yield
        finally:
            self._over.set()

    def progress(self, share: float) -> None:
        if self._lost:
            raise LeaseLost
        if share > self._share:
            self._share = min(float(share), 1.0)

    def _beat(self) -> None:
        while not self._lost:
            if self._over.wait(self._settings.heartbeat_seconds):
                return
            try:
                with self._sessions.begin() as db:
                    held = self._renew(db)
                self._lost = not held
            except UNAVAILABLE:
                continue
        # The work sees the loss at its next chunk. Native code that never gets there cannot be
        # interrupted, so the process ends, and the pool starts another.
        if not self._over.wait(self._settings.grace_seconds * self._graces):
            log.error("job does not stop; ending its process", job_id=self.lease.job)
            os._exit(1)

    def _renew(self, db: Session) -> bool:
        settings, lease = self._settings, self.lease
        if self.is_storing:
            return leases.renew(db, lease, settings.lease_seconds, self._share)
        elapsed = time.monotonic() - self._began
        if elapsed > settings.max_job_seconds:
            if leases.lock(db, lease):
                cause = f"The job ran for longer than {settings.max_job_seconds:g} seconds."
                jobs.end(
                    db, lease.parent or lease.job, "failed", error=ApiError(422, cause).document
                )
            return False
        if workers.must_leave(db, self._worker):
            leases.give_back(db, lease)
            return False
        if self._express and leases.promote(db, lease, self._worker, self._workspace):
            self._express = False
        if self._express and elapsed > settings.quick_seconds / 5:
            is_long = is_long_job(settings, elapsed, time.process_time() - self._cpu_began)
            if is_long or turns.keeps_another_waiting(db, self._workspace):
                leases.give_back(db, lease, long=is_long)
                # On a busy machine the next chunk comes sooner than a new process would.
                self._graces = 10
                return False
        return leases.renew(db, lease, settings.lease_seconds, self._share)
