"""Waking the requests that wait for a job, the moment that Postgres says it has ended."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Iterator

import psycopg

from creditcycle_service.store import database
from creditcycle_service.store.jobs import ENDED_CHANNEL


class JobEnds:
    def __init__(self, url: str) -> None:
        self._url = url
        self._watchers: defaultdict[str, set[asyncio.Event]] = defaultdict(set)
        self.look_again_seconds = 1.0
        self.closing = False
        """The process is stopping, so nobody should wait any longer."""

    @contextlib.contextmanager
    def watch(self, job_id: str) -> Iterator[asyncio.Event]:
        """Begin watching before reading the job, or its end may fall between the two."""
        event = asyncio.Event()
        self._watchers[job_id].add(event)
        try:
            yield event
        finally:
            self._watchers[job_id].remove(event)
            if not self._watchers[job_id]:
                del self._watchers[job_id]

    async def listen(self) -> None:
        """Watchers also look for themselves now and then, and behind a pooler only that."""
        while True:
            with contextlib.suppress(psycopg.Error):
                async with await database.connect_async(self._url) as connection:
                    # A pooler would pass our notices to whoever has the session next.
                    if not await database.has_own_session(connection):
                        self.look_again_seconds = 0.25
                        return
                    await connection.execute(f"LISTEN {ENDED_CHANNEL}")
                    async for notice in connection.notifies():
                        for event in self._watchers.get(notice.payload, ()):
                            event.set()
            await asyncio.sleep(0.5)
