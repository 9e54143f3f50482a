"""What has been computed for a model, kept within one budget for the whole process."""

from collections.abc import Callable, Hashable
from dataclasses import is_dataclass
from threading import Lock
from typing import Any, TypeVar
from weakref import ref

import numpy as np
import pandas as pd
from cachetools import LRUCache
from scipy import sparse

from creditcycle.model import Fitted

Value = TypeVar("Value")

_BUDGET = 192 * 2**20  # bytes
_LARGEST = _BUDGET // 6
_OVERHEAD = 2**20  # for what a value holds besides arrays, which also caps the count


def _size(value: Any) -> int:
    if is_dataclass(value):
        value = tuple(vars(value).values())
    if isinstance(value, tuple | list):
        return sum(map(_size, value))
    if isinstance(value, sparse.csr_array):
        return _size((value.data, value.indices, value.indptr))
    if isinstance(value, pd.DataFrame):
        return 8 * value.size
    return value.nbytes if isinstance(value, np.ndarray) else 0


_kept: LRUCache[Hashable, Any] = LRUCache(_BUDGET, lambda value: _OVERHEAD + _size(value))
_lock = Lock()


def cached(fitted: Fitted, key: Hashable, compute: Callable[[], Value]) -> Value:
    """`compute()`, which must depend on the model and the key alone. Do not change the value."""
    with _lock:
        if (ref(fitted), key) in _kept:
            return _kept[ref(fitted), key]
    value = compute()
    if _size(value) <= _LARGEST:
        with _lock:
            _kept[ref(fitted), key] = value
    return value
