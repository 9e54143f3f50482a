"""Slowing down whoever sends wrong keys, without locking out others at the same address."""

import asyncio
import ipaddress
from collections.abc import Awaitable, Callable
from typing import TypeVar

from cachetools import LRUCache

from creditcycle_service.app.http.rate_limit import RateLimiter
from creditcycle_service.errors import ApiError
from creditcycle_service.store import keys

Found = TypeVar("Found")

_LONGEST_WAIT_SECONDS = 5


class SignIns:
    def __init__(self, failures_per_second: float) -> None:
        self._failures = RateLimiter(
            failures_per_second, "This address has sent too many wrong keys."
        )
        self._accepted: LRUCache[str, bool] = LRUCache(1000)
        self._on_trial: dict[str, asyncio.Event] = {}

    async def check(
        self, address: str, secret: str, identify: Callable[[], Awaitable[Found]], *, signed: bool
    ) -> Found:
        """A secret that someone chose waits before it is checked: a guesser need not wait for a
        refusal. One that cannot be guessed, or that was right before, waits only if it is wrong."""
        digest = keys.digest(secret)
        # Many requests with one right key, as after a restart, are not many guesses.
        if first := self._on_trial.get(digest):
            await first.wait()
        if signed or keys.is_generated(secret) or self._accepted.get(digest):
            try:
                return await identify()
            except ApiError as error:
                if error.status == 401:
                    await self._wait(address)
                raise
        tried = self._on_trial[digest] = asyncio.Event()
        try:
            await self._wait(address)
            found = await identify()
            self._accepted[digest] = True
            return found
        finally:
            self._on_trial.pop(digest, None)
            tried.set()

    async def _wait(self, address: str) -> None:
        await asyncio.sleep(self._failures.charge(_network(address), 1, _LONGEST_WAIT_SECONDS))


def _network(address: str) -> str:
    """One machine may have every IPv6 address of a /64."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    return str(parsed.ipv4_mapped or int(parsed) >> 64)
