"""The thread in a worker's main process that says the worker is alive, and sweeps."""

import contextlib
import os
import threading

import structlog
from sqlalchemy import Engine

from creditcycle_service.broker import Broker
from creditcycle_service.settings import Settings
from creditcycle_service.store import database, retention, sweeps, workers
from creditcycle_service.store.database import UNAVAILABLE
from creditcycle_service.worker.contact import Contact

_SWEEPS_BETWEEN_CLEANINGS = 10

log = structlog.get_logger()


class Janitor:
    def __init__(self, settings: Settings, engine: Engine, name: str) -> None:
        self._settings, self._name = settings, name
        self._sessions = database.sessions(engine, silence_seconds=settings.lease_seconds)
        self._broker = Broker(settings)
        self._reaches_broker = False
        self._contact = Contact(settings)
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._keep, name="janitor", daemon=True)

    def start(self) -> None:
        with self._sessions.begin() as db:
            for name in retention.adopt(db, self._settings, may_shorten=False):
                log.warning(
                    f"CREDITCYCLE_{name.upper()} is ignored: a worker cannot shorten the "
                    "retention. `creditcycle retention` can."
                )
        self._announce(started=0)
        self._thread.start()
        threading.Thread(target=self._watch_broker, name="broker check", daemon=True).start()

    def begin_leaving(self) -> None:
        """Take no more jobs, and give back those that outlast the grace period."""
        # This is called from a signal handler, which may have interrupted a query.
        threading.Thread(target=self._say_leaving, daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()
        self._thread.join()
        with contextlib.suppress(*UNAVAILABLE), self._sessions.begin() as db:
            workers.remove(db, self._name)

    def _say_leaving(self) -> None:
        with contextlib.suppress(*UNAVAILABLE), self._sessions.begin() as db:
            workers.begin_leaving(db, self._name, self._settings.grace_seconds)

    def _announce(self, started: int) -> None:
        settings = self._settings
        with self._sessions.begin() as db:
            workers.announce(
                db,
                self._name,
                settings.concurrency,
                settings.lease_seconds,
                started,
                self._reaches_broker,
            )
            self._contact.note(db)

    def _watch_broker(self) -> None:
        """Apart from the sweeps, which a broker that hangs must not hold up."""
        while True:
            self._reaches_broker = self._broker.is_up()
            if self._stopped.wait(self._settings.sweep_seconds):
                return

    def _keep(self) -> None:
        count = 0
        while not self._stopped.wait(self._settings.sweep_seconds):
            try:
                self._announce(started=self._settings.concurrency + 1)
                self._sweep(clean=count % _SWEEPS_BETWEEN_CLEANINGS == 0)
            except UNAVAILABLE as error:
                self._contact.lose()
                log.error("database unreachable", error=str(error))
            except Exception:
                log.exception("sweep failed")
            count += 1

    def _sweep(self, *, clean: bool) -> None:
        settings = self._settings
        with self._sessions.begin() as db:
            sweeps.expire_dead_processes(db, self._name, _is_alive)
        ran_out_by = self._contact.leases_judged_by
        for job_id in sweeps.recover_expired(self._sessions, settings.max_attempts, ran_out_by):
            log.warning("job lost its process", job_id=job_id)
        with self._sessions.begin() as db:
            due = sweeps.due_for_sending(db, settings.sweep_seconds)
        self._broker.send(due)
        if clean:
            with self._sessions.begin() as db:
                sweeps.forget_dead_workers(db)
                if count := retention.delete_expired(db):
                    log.info("old jobs deleted", count=count)


def _is_alive(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except (ProcessLookupError, PermissionError):
        return False
    return True
