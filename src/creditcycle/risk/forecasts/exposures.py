"""The exposures that a request brings with it.

A request holds them as a data frame, checked by column. `Exposure` only describes one row for the
API's schema: building 100,000 such objects would cost more than scoring them.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ConfigDict, Field

from creditcycle.data import Panel
from creditcycle.data.attributes import attributes
from creditcycle.data.rows import Checker, frame_of
from creditcycle.errors import LimitError, Notice, listing
from creditcycle.model import Fitted
from creditcycle.model.cache import cached
from creditcycle.records import Floats, Record

MAX_EXPOSURES = 100_000
_CREDIT_TABLES = ("transitions", "defaults", "lgd", "edf")
_LARGEST_AMOUNT = 1e18


class Exposure(Record):
    """One exposure. Its other fields are the attributes of its cell, such as `rating`."""

    model_config = ConfigDict(extra="allow")

    id: str | int | None = None
    """It comes back with the answer, and with any error. By default, the row's number from 1."""
    ead: float = Field(ge=0)
    """The exposure at default, in money."""
    count: int | None = Field(None, ge=0)
    """The row stands for this many obligors with that `ead` each."""
    pd: float | None = Field(None, ge=0, le=1)
    """Its own through-the-cycle PD over one year. The rating may then be left out."""
    lgd: float | None = Field(None, ge=0, le=1)
    """Its own LGD, in place of the model's."""
    maturity: float | None = Field(None, ge=0)
    """In years from today."""
    obligor: str | None = None
    """Not used here, but allowed so that a portfolio's rows can be sent as they are."""
    segment: str | None = None
    """Likewise."""


def rows_of(given: Any) -> Any:
    """The validator of a request's `exposures`."""
    if not isinstance(given, pd.DataFrame | list | tuple) or (
        not isinstance(given, pd.DataFrame) and not set(map(type, given)) <= {dict}
    ):
        raise ValueError("exposures is a list of objects, one an exposure")
    if not len(given):
        raise ValueError("there are no exposures")
    return given


@dataclass(frozen=True)
class Exposures:
    checker: Checker  # for further columns; `place` raises what it has found
    ids: np.ndarray
    amounts: Floats  # ead × count
    lgd: Floats  # NaN for the model's
    warnings: tuple[Notice, ...]


def read_exposures(fitted: Fitted, given: Any, fields: Collection[str]) -> Exposures:
    if len(given) > MAX_EXPOSURES:
        raise LimitError(
            f"{len(given):,} exposures are over the limit of {MAX_EXPOSURES:,} in one request."
        )
    checker = Checker(frame_of(given), "exposures")
    known = cached(fitted, "attributes", lambda: _attributes(fitted.panel))
    cause = (
        f"no exposure has such a field. The fields are {listing(fields, 20)}, and the model's "
        f"attributes are: {listing(known, 20) or 'none'}"
    )
    for name in (name for name in checker.rows if name not in (*fields, *known)):
        checker.flag(checker.given(name), name, cause)
    count = checker.numbers("count", 0, _LARGEST_AMOUNT, default=1.0)
    checker.flag(count != np.round(count), "count", "it is not a whole number")
    amounts = count * checker.numbers("ead", 0, _LARGEST_AMOUNT, required=True)
    ids, warnings = _ids(checker)
    return Exposures(checker, ids, amounts, checker.numbers("lgd", 0, 1), warnings)


def _attributes(panel: Panel) -> list[str]:
    tables = [table for table in panel.tables if table in _CREDIT_TABLES]
    return list(dict.fromkeys(name for table in tables for name in attributes(panel, table)))


def _ids(checker: Checker) -> tuple[np.ndarray, tuple[Notice, ...]]:
    numbers = np.arange(1, len(checker.rows) + 1)
    if "id" not in checker.rows:
        return numbers, ()
    ids = checker.column("id").astype(object, copy=False)
    if not set(map(type, ids)) <= {str, int}:
        ids = np.where(checker.given("id"), ids, numbers.astype(object))
        odd = np.array([type(each) not in (str, int) for each in ids])
        checker.flag(odd, "id", "it is neither text nor a whole number")
        if odd.any():
            return ids, ()
    if len(set(ids.tolist())) == len(ids):
        return ids, ()
    repeated = listing(dict.fromkeys(ids[pd.Index(ids).duplicated()]))
    message = f"Some ids stand on several rows: {repeated}. The answer keeps the order of the rows."
    return ids, (Notice("repeated_ids", message),)
