"""The limit on each caller's rate of requests to one API process."""

import math
import time

from cachetools import LRUCache

from creditcycle_service.errors import ApiError

_BURST_SECONDS = 5


class RateLimiter:
    """A token bucket a caller, kept as the time at which it will be full again."""

    def __init__(self, per_second: float, refusal: str) -> None:
        self._per_second, self._refusal = per_second, refusal
        self._full_at: LRUCache[str, float] = LRUCache(100_000)

    def charge(self, caller: str, requests: float, longest_wait: float = 0) -> float:
        """The seconds that the caller must wait. If they are too many, it is refused."""
        now = time.monotonic()
        full_at = max(self._full_at.get(caller, now), now)
        early = full_at - now - _BURST_SECONDS
        if early > longest_wait:
            raise ApiError(429, self._refusal, headers={"Retry-After": str(math.ceil(early))})
        self._full_at[caller] = full_at + requests / self._per_second
        return max(early, 0)
