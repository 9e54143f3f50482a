"""The exposures that a request brings with it.

They are checked by column. `Exposure` only describes one row for the API's schema: building 100,000
such objects would cost more than scoring them.
"""

from collections.abc import Collection
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ConfigDict, Field

from creditcycle.data import Upload
from creditcycle.data.rows import RowsByColumn
from creditcycle.data.tapes.portfolio import Portfolio, PortfolioOptions, as_exposures
from creditcycle.errors import LimitError, Notice, listing
from creditcycle.model import Fitted
from creditcycle.records import Record
from creditcycle.risk.holdings import Holdings, map_portfolio

MAX_EXPOSURES = 100_000


class Exposure(Record):
    """One exposure. Its other fields are the attributes of its cell, such as `rating`, and any
    column that a portfolio may have."""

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
    maturity: float | str | None = None
    """In years from today, or a date."""
    obligor: str | None = None
    """Not used here, but allowed so that a portfolio's rows can be sent as they are."""
    segment: str | None = None
    """Likewise."""


def rows_of(given: Any) -> Any:
    """The validator of a request's `exposures`."""
    # Text is never taken for a path, because a request may come from another machine.
    if isinstance(given, Portfolio | PathLike | Upload | RowsByColumn):
        return given
    if not isinstance(given, pd.DataFrame | list | tuple) or (
        not isinstance(given, pd.DataFrame) and not set(map(type, given)) <= {dict}
    ):
        raise ValueError("exposures is a list of objects, one an exposure")
    if not len(given):
        raise ValueError("there are no exposures")
    return given


def read_exposures(
    fitted: Fitted,
    given: Any,
    options: PortfolioOptions | None,
    terms: Collection[str] = (),
    *,
    needs_lgd: bool,
    most: int = MAX_EXPOSURES,
) -> tuple[np.ndarray, Holdings]:
    """Their ids, and themselves set against the model."""
    if isinstance(given, pd.DataFrame | RowsByColumn | list | tuple):
        _check_size(len(given), most)
    portfolio = as_exposures(given, options)
    _check_size(len(portfolio.rows), most)
    holdings = map_portfolio(fitted, portfolio, terms, needs_lgd=needs_lgd, table="exposures")
    ids, warnings = _ids(holdings)
    return ids, replace(holdings, warnings=(*warnings, *holdings.warnings))


def _check_size(rows: int, most: int) -> None:
    if rows > most:
        raise LimitError(f"{rows:,} exposures are over the limit of {most:,} in one request.")


def _ids(holdings: Holdings) -> tuple[np.ndarray, tuple[Notice, ...]]:
    numbers, checker = holdings.rows.index.to_numpy(), holdings.checker()
    if "id" not in checker.rows:
        return numbers, ()
    ids = checker.column("id").astype(object, copy=False)
    are_texts = pd.api.types.infer_dtype(ids, skipna=False) == "string"
    if not are_texts and not set(map(type, ids)) <= {str, int}:
        ids = np.where(checker.given("id"), ids, numbers.astype(object))
        odd = np.array([type(each) not in (str, int) for each in ids])
        checker.flag(odd, "id", "it is neither text nor a whole number")
        checker.finish()
    if len(set(ids.tolist())) == len(ids):
        return ids, ()
    repeated = listing(dict.fromkeys(ids[pd.Index(ids).duplicated()]))
    message = f"Some ids stand on several rows: {repeated}. The answer keeps the order of the rows."
    return ids, (Notice("repeated_ids", message),)
