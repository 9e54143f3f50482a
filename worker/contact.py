"""Telling a silent worker from a database that was away.

No heartbeat can be written during an outage, so every lease may run out. A lease is therefore
judged only once the database has been answering, without a break, for a whole lease.
"""

from datetime import datetime, timedelta

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from creditcycle_service.settings import Settings


class Contact:
    """One worker's contact with the database, by the database's clock."""

    def __init__(self, settings: Settings) -> None:
        self._lease = timedelta(seconds=settings.lease_seconds)
        # A database that freezes raises no error. It shows as a gap between two sweeps.
        self._longest_gap = timedelta(seconds=settings.sweep_seconds) + self._lease / 2
        self._unbroken: tuple[datetime, datetime] | None = None

    def note(self, db: Session) -> None:
        times = select(func.clock_timestamp(), func.pg_postmaster_start_time())
        now, started = db.execute(times).one()
        since, last = self._unbroken or (now, now)
        self._unbroken = (now if now - last > self._longest_gap else max(since, started)), now

    def lose(self) -> None:
        self._unbroken = None

    @property
    def leases_judged_by(self) -> datetime | None:
        """A lease that ran out before this time did so for want of heartbeats."""
        if self._unbroken is None:
            return None
        since, last = self._unbroken
        return last if last - since >= self._lease else None
