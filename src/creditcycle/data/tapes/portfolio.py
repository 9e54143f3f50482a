"""A bank's facilities, checked as far as they can be without a model."""

from collections.abc import Collection, Mapping
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from creditcycle.data import Source, limits, storage
from creditcycle.data.rows import Checker, RowsByColumn, frame_of
from creditcycle.data.tapes.options import PortfolioOptions as PortfolioOptions
from creditcycle.data.tapes.plain import plain_rows
from creditcycle.data.tapes.reading import read_tape
from creditcycle.data.tapes.terms import in_percent
from creditcycle.errors import InputError, Notice, Problem, gravest_first, listing, stored_notices
from creditcycle.notebook import html
from creditcycle.records import Floats, Indices

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


MAX_ROWS = 2_000_000
MAX_COUNT = 1e10
MAX_EAD = 1e18
MAX_MATURITY = 100
"""In years. A larger figure is usually a count of months or a calendar year."""


class Portfolio:
    """Rows of facilities. It never changes. Get one from `read_portfolio` or `from_bytes`."""

    def __init__(
        self,
        rows: pd.DataFrame,
        report: dict[str, Any],
        warnings: tuple[Notice, ...],
        unreadable: Mapping[str, InputError] | None = None,
        currency: str | None = None,
    ) -> None:
        self._rows, self._report, self._warnings = rows, report, warnings
        self._unreadable, self._currency = unreadable, currency

    @property
    def rows(self) -> pd.DataFrame:
        """As they were understood, indexed by their number in the file."""
        return self._rows.copy(deep=False)

    @property
    def report(self) -> dict[str, Any]:
        """What was understood of the file."""
        return self._report

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return gravest_first(self._warnings)

    @property
    def currency(self) -> str | None:
        """The ISO code of its amounts, where its file or `amount_unit` names one."""
        return self._currency

    @cached_property
    def obligors(self) -> int:
        """How many there are. A row with a `count` stands for that many."""
        leads = np.unique(obligor_of(self._rows), return_index=True)[1]
        return int(column(self._rows, "count", 1)[leads].sum())

    @cached_property
    def exposure(self) -> float:
        """The total exposure at default."""
        return float(exposures_of(self._rows).sum())

    def _repr_html_(self) -> str:
        figures = {
            "Exposure": self.exposure,
            "Currency": self._currency,
            "Obligors": f"{self.obligors:,}",
        }
        return html.page("Portfolio", figures, self._warnings, html.table(self._rows, 10))

    def plot(self, by: str = "rating") -> "Figure":
        """The exposure at each level of a column, largest first, as a plotly figure."""
        from creditcycle.notebook.charts import bars

        if by not in self._rows:
            raise InputError(f"by is {by!r}, but the columns are {listing(self._rows, 30)}.")
        exposures = pd.Series(exposures_of(self._rows), self._rows.index)
        sums = exposures.groupby(self._rows[by], dropna=False).sum()
        return bars(sums.sort_values(ascending=False), f"Exposure by {by}")

    def to_bytes(self) -> bytes:
        """In a versioned format, without pickle."""
        manifest: dict[str, Any] = {
            "report": self._report,
            "warnings": [asdict(w) for w in self._warnings],
        }
        if self._currency:
            manifest["currency"] = self._currency
        if self._unreadable is not None:
            manifest["unreadable"] = {
                name: [str(error), [asdict(problem) for problem in error.problems]]
                for name, error in self._unreadable.items()
            }
        # No column of a table has an empty name.
        return storage.pack(manifest, {"rows": self._rows.reset_index(names="")}, "portfolio")

    @classmethod
    def from_bytes(cls, stored: bytes) -> "Portfolio":
        manifest, frames = storage.unpack(stored, "portfolio")
        warnings = stored_notices(manifest["warnings"])
        unreadable = manifest.get("unreadable") and {
            name: InputError(message, [Problem(**problem) for problem in problems])
            for name, (message, problems) in manifest["unreadable"].items()
        }
        rows = frames["rows"].set_index("").rename_axis("row")
        return cls(rows, manifest["report"], warnings, unreadable, manifest.get("currency"))

    def __repr__(self) -> str:
        return f"<Portfolio of {self.obligors:,} obligors, exposure {self.exposure:,.6g}>"


def read_portfolio(
    source: Source, options: PortfolioOptions | Mapping[str, Any] | None = None
) -> Portfolio:
    """Read facilities from a file, a data frame or a list of rows.

    Each row has `ead` and the model's attributes, such as `rating`. `FIELDS` has the others.
    """
    portfolio = _read(source, PortfolioOptions.of(options))
    _check(portfolio.rows)
    return portfolio


def _read(source: Source, options: PortfolioOptions) -> Portfolio:
    table, unreadable, currency = read_tape(source, options)
    report = table.report.model_dump(mode="json")
    return Portfolio(table.rows, report, table.warnings, unreadable, currency)


def as_portfolio(given: Portfolio | Source) -> Portfolio:
    return given if isinstance(given, Portfolio) else read_portfolio(given)


def as_exposures(
    given: Portfolio | Source | RowsByColumn, options: PortfolioOptions | None = None
) -> Portfolio:
    """`as_portfolio`, for an answer with a row for each row. Ids that a program sent come back as
    they came, text or numbers, and may repeat. The rows are checked when they meet the model."""
    if isinstance(given, Portfolio):
        if options is not None:
            raise InputError("exposure_options are for reading, and this portfolio has been read.")
        return given
    if not isinstance(given, pd.DataFrame | RowsByColumn | list | tuple):
        return read_portfolio(given, options)
    if options is None and (rows := plain_rows(given)) is not None:
        return Portfolio(rows, {}, (), {})
    given = given.as_list() if isinstance(given, RowsByColumn) else given
    read, sent = _read(given, options or PortfolioOptions()), frame_of(given)
    if "id" in read._rows and list(sent).count("id") == 1 and not (options and options.columns):
        ids = sent["id"].to_numpy()[read._rows.index - 1]
        read._rows["id"] = pd.Series(ids, read._rows.index, ids.dtype)
    return read


def has_terms(portfolio: Portfolio) -> bool:
    """False for one that was stored before `TERMS` were read, when they were columns like any."""
    return portfolio._unreadable is not None


def refuse_unreadable(portfolio: Portfolio, needed: Collection[str]) -> None:
    for name, error in (portfolio._unreadable or {}).items():
        if name in needed:
            raise InputError(str(error), error.problems)


def column(rows: pd.DataFrame, name: str, default: float = np.nan) -> Floats:
    """One of the numeric fields, which may be missing in some rows or in all."""
    if name not in rows:
        return np.full(len(rows), float(default))
    return rows[name].fillna(default).to_numpy(float)


def exposures_of(rows: pd.DataFrame) -> Floats:
    return column(rows, "ead") * column(rows, "count", 1)


def obligor_of(rows: pd.DataFrame) -> Indices:  # (rows,)
    """Obligors numbered in the order of their first rows. A row that names none is its own."""
    if "obligor" not in rows:
        return np.arange(len(rows), dtype="i4")
    named = pd.factorize(rows["obligor"])[0]
    return pd.factorize(np.where(named < 0, -1 - np.arange(len(rows)), named))[0].astype("i4")


def segments_of(rows: pd.DataFrame) -> tuple[Indices, pd.Index]:
    """Each row's segment, and their names. Rows without one share a segment with no name."""
    segment = rows["segment"] if "segment" in rows else pd.Series(None, rows.index, "str")
    label, names = pd.factorize(segment, use_na_sentinel=False)
    return label.astype("i4"), names


def obligors_of(rows: pd.DataFrame) -> tuple[Indices, pd.Index]:
    """Each row's obligor, and their names: the `obligor`, else the `id`, else "row 7"."""
    label = obligor_of(rows)
    leads = rows.iloc[np.unique(label, return_index=True)[1]]
    names = pd.Series(None, leads.index, "str")
    for field in ("obligor", "id"):
        names = names.fillna(leads[field]) if field in leads else names
    if names.hasnans:
        names = names.fillna("row " + leads.index.to_series().astype("str"))
    return label, pd.Index(names)


def checked_numbers(checker: Checker) -> dict[str, Floats]:
    """The numbers that every use of a portfolio reads, apart from the `pd`."""
    count = checker.numbers("count", 0, MAX_COUNT, default=1.0)
    checker.flag(count != np.round(count), "count", "it is not a whole number")
    in_years = 'If it is not in years, set `units`: {"maturity": "months"}'
    return {
        "ead": checker.numbers("ead", 0, MAX_EAD, required=True),
        "count": count,
        "maturity": checker.numbers("maturity", 0, MAX_MATURITY, advice=in_years),
        "lgd": checker.numbers("lgd", 0, 1, advice=in_percent("lgd")),
    }


def _check(rows: pd.DataFrame) -> None:
    if rows.empty:
        raise InputError("The portfolio has no rows.")
    limits.within(len(rows), MAX_ROWS, "rows in the portfolio")
    if "ead" not in rows:
        raise InputError(
            "The portfolio has no column ead, the exposure at default. If it has another name, "
            'give the option "columns": {"ead": "that name"}.'
        )
    checker = Checker(rows, "portfolio")
    count = checked_numbers(checker)["count"]
    checker.numbers("pd", 0, 1)
    if "id" in rows:
        cause = "an earlier row has this id; to tie facilities together, give them one `obligor`"
        checker.flag((rows["id"].duplicated() & rows["id"].notna()).to_numpy(), "id", cause)
    obligor = obligor_of(rows)
    shared = np.bincount(obligor)[obligor] > 1
    checker.flag(shared & (count != 1), "count", "an obligor with several facilities counts as 1")
    checker.finish()
