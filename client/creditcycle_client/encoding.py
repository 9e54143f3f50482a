"""Requests as JSON. It knows the values of NumPy, pandas and the library without importing them."""

import dataclasses
import datetime
import json
import math
from collections.abc import Mapping
from enum import Enum
from typing import Any


def to_json(value: Any) -> bytes:
    """NaN and the infinities become null."""
    try:
        text = json.dumps(value, default=_plain, allow_nan=False, separators=(",", ":"))
    except (ValueError, TypeError):  # those, or a key that is no text
        text = json.dumps(_plain(value), separators=(",", ":"))
    return text.encode()


def _plain(value: Any) -> Any:
    if isinstance(value, Enum):
        return _plain(value.value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if hasattr(value, "model_dump"):  # the library's Spec and options
        return _plain(value.model_dump(mode="json", by_alias=True, exclude_unset=True))
    if hasattr(value, "tolist"):
        return _plain(_from_numpy(value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return _plain(dataclasses.asdict(value))
    if isinstance(value, Mapping):
        return {_plain(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range | set):
        return [_plain(each) for each in value]
    return value.isoformat() if type(value) is datetime.datetime else str(value)


def _from_numpy(value: Any) -> Any:
    kind = str(getattr(value, "dtype", ""))
    if kind in ("float16", "float32"):  # by its digits, or 0.1 would become 0.10000000149
        value = value.astype(str).astype(float)
    elif kind.startswith("datetime64") and not hasattr(value, "index"):  # or it may become a count
        value = value.astype("datetime64[us]")
    return value.tolist()
