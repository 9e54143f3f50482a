"""Sharing an API process among workspaces.

A request waits here, on the event loop, where it holds no thread, no connection and no parsed body.
"""

import asyncio
import math
from collections import Counter, deque
from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager

from creditcycle_service.errors import ApiError
from creditcycle_service.settings import MEBIBYTE

MOST_WAITING = 1000
BODY_BYTES = 512 * MEBIBYTE
"""The memory that one workspace's parsed bodies may take at a time. All may take twice that."""


class Shares:
    """A stock of something. An owner may hold `each` of it, and those that hold least go first.

    The last `reserved` of it is only for owners that hold none.
    """

    def __init__(self, total: float, each: int, reserved: int = 0) -> None:
        self._total, self._each, self._reserved = total, each, reserved
        self._held: Counter[Hashable] = Counter()
        self._waiting: dict[Hashable, deque[tuple[int, asyncio.Event]]] = {}

    @asynccontextmanager
    async def hold(self, owner: Hashable, amount: int = 1) -> AsyncIterator[None]:
        """Whoever needs more than a share gets a whole one."""
        amount, admitted = min(amount, self._each), asyncio.Event()
        queue = self._waiting.setdefault(owner, deque())
        if len(queue) >= MOST_WAITING:
            raise busy(f"{MOST_WAITING:,} requests waiting")
        queue.append((amount, admitted))
        try:
            self._admit()
            await admitted.wait()
            yield
        finally:
            if admitted.is_set():
                self._held -= Counter({owner: amount})
            else:
                queue.remove((amount, admitted))
                if not queue:
                    del self._waiting[owner]
            self._admit()

    def _admit(self) -> None:
        while owners := [owner for owner in self._waiting if self._is_within_share(owner)]:
            owner = min(owners, key=self._held.__getitem__)
            amount, admitted = self._waiting[owner][0]
            free = self._total - self._held.total() - (self._reserved if self._held[owner] else 0)
            if amount > free:
                return
            # It goes to the back, so owners that hold the same take turns.
            queue = self._waiting.pop(owner)
            queue.popleft()
            if queue:
                self._waiting[owner] = queue
            self._held[owner] += amount
            admitted.set()

    def _is_within_share(self, owner: Hashable) -> bool:
        return self._held[owner] + self._waiting[owner][0][0] <= self._each


class Capacity:
    """What one API process shares out. A request takes what it needs in the order here."""

    def __init__(self) -> None:
        self.bytes_received: Counter[str] = Counter()
        """By workspace, the size of the bodies that are on disk."""
        self.model_locks = Shares(math.inf, each=1)
        self.oversized_bodies = Shares(1, each=1)
        self.body_memory = Shares(2 * BODY_BYTES, each=BODY_BYTES)
        # Apart, so that a look-up waits for no long work. Together they are fewer than the
        # process's threads and connections, which leaves some for the probes.
        self.changes, self.questions, self.look_ups = (Shares(6, 3, reserved=2) for _ in range(3))


def busy(what: str) -> ApiError:
    detail = f"This workspace already has {what}. Try again shortly."
    return ApiError(429, detail, headers={"Retry-After": "5"})
