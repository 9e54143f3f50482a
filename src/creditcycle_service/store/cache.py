"""The panels, portfolios and models that this process used last. Stored things never change."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from cachetools import LRUCache

from creditcycle_service.settings import MEBIBYTE

Loaded = TypeVar("Loaded")

BUDGET = 384 * MEBIBYTE
# What an entry holds besides its tables. It also caps their number.
_OVERHEAD = 2 * MEBIBYTE

_entries: LRUCache[Hashable, tuple[Any, int]] = LRUCache(BUDGET, getsizeof=lambda entry: entry[1])
_lock = threading.Lock()


def get(key: Hashable) -> Any:
    with _lock:
        return _entries.get(key, (None, 0))[0]


def put(key: Hashable, value: object, size: int) -> None:
    """`size` is in bytes of memory. What is larger than the whole cache displaces all else."""
    with _lock:
        _entries[key] = value, min(size + _OVERHEAD, BUDGET)


def drop(*keys: Hashable) -> None:
    with _lock:
        for key in keys:
            _entries.pop(key, None)


def cached(key: Hashable, load: Callable[[], Loaded], size: Callable[[Loaded], int]) -> Loaded:
    if (value := get(key)) is None:
        value = load()
        put(key, value, size(value))
    return value
