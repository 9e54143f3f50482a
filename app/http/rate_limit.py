"""The limit on each caller's rate of requests to one API process."""

import math
import time

from cachetools import LRUCache

from creditcycle_service.errors import ApiError

_BURST_SECONDS = 5


class RateLimiter:
    """A token bucket a caller, kept as the time at which it will be full again."""

    def __init__(self, per_second: float) -> None:
        self._per_second = per_second
        self._full_at: LRUCache[str, float] = LRUCache(100_000)

    def charge(self, caller: str, requests: float) -> None:
        now = time.monotonic()
        full_at = max(self._full_at.get(caller, now), now)
        early = full_at - now - _BURST_SECONDS
        if early > 0:
            raise ApiError(
                429,
                f"A key may make {self._per_second:g} requests a second.",
                headers={"Retry-After": str(math.ceil(early))},
            )
        self._full_at[caller] = full_at + requests / self._per_second
