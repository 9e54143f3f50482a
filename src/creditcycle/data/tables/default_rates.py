"""The table `defaults` where it has a column `rate` in place of the counts."""

import numpy as np
import pandas as pd

from creditcycle.data.builder import REMOVE, PanelBuilder
from creditcycle.data.readers import values
from creditcycle.data.readers.layout import key
from creditcycle.data.readers.read_log import counted
from creditcycle.data.readers.sheet import Sheet
from creditcycle.data.tables import cells, frames, headers
from creditcycle.records import Floats

_FIRMS = frozenset(map(key, ("obligors", "issuers", "firms", "n_obligors", "number_of_obligors")))
_MOST_DECIMALS = 9


def gives_rates(builder: PanelBuilder, sheet: Sheet) -> bool:
    """Whether the sheet has rates in place of defaults. If so, they are now called `rate`."""
    if sheet.read_log.table != "defaults" or "defaults" in sheet.columns:
        return False
    old = builder.tables.get("defaults")
    attributes = set() if old is None else set(map(key, frames.attributes_of("defaults", old)))
    names = [name for name in headers.ALIASES["rate"] if key(name) not in attributes]
    return "rate" not in attributes and sheet.claim("rate", names)


def measures(builder: PanelBuilder, sheet: Sheet, like: pd.DataFrame | None) -> dict[str, Floats]:
    """`rate` with any `exposures`, or else the counts that those stand for. `like` has the
    table's earlier rows."""
    as_rates = like is None or frames.holds_rates("defaults", like)
    if "defaults" in sheet.columns:
        cause = "The table holds rates, so it cannot take counts. Give a column `rate` instead."
        raise sheet.read_log.refusal(cause, sheet.headers["defaults"])
    if as_rates and (like is None or "exposures" in like):
        sheet.claim("exposures", headers.BALANCES)
    absent = np.full(len(sheet.rows), np.nan)
    rates = _rates(builder, sheet) if "rate" in sheet.columns else absent
    if "exposures" not in sheet.columns:
        if not as_rates:
            cause = "The table holds counts, so rates need `exposures`, the number of obligors."
            raise sheet.read_log.refusal(cause, sheet.headers["rate"])
        weighed = like is not None and "exposures" in like
        return {"exposures": absent, "rate": rates} if weighed else {"rate": rates}
    header = sheet.headers["exposures"]
    if like is not None and "exposures" not in like:
        cause = "The table's other rates have no exposures. To leave these out, `ignore` them."
        raise sheet.read_log.refusal(cause, header)
    exposures = values.numbers(sheet, "exposures", whole=True)
    sheet.flag(exposures < 0, "exposures", "An exposure cannot be negative.")
    if not as_rates or (like is None and key(header) in _FIRMS):
        defaults, whole = _counts(rates, exposures)
        if not as_rates or (whole.all() and not _annualised(builder)):
            cause = "The table holds counts, and this rate is no whole number of the exposures."
            sheet.flag(~whole, "rate", cause)
            message = f"The defaults were counted as the rate times {header!r}."
            sheet.read_log.warn("defaults_from_rates", message)
            return {"exposures": values.counts(sheet, "exposures"), "defaults": defaults}
    return {"exposures": exposures, "rate": rates}


def _annualised(builder: PanelBuilder) -> bool:
    return bool(builder.options.defaults.annualised) and builder.frequency.per_year > 1


def _rates(builder: PanelBuilder, sheet: Sheet) -> Floats:
    """Of one period."""
    rates = cells.rates(builder, sheet, "rate")
    sheet.read_log.settle()
    if _annualised(builder):
        year = builder.frequency.per_year
        rates = rates / year
        sheet.change(~np.isnan(rates), f"the annualised rate was divided by {year}", warn=False)
    sheet.flag(np.abs(rates) > 1, "rate", "The rate of one period lies between -1 and 1.")
    if negative := int(((rates < 0) & sheet.kept).sum()):
        message = (
            f"Negative rates are net recoveries: {counted(negative, 'row')}. They are kept, and "
            "a model fits them as zero."
        )
        sheet.read_log.warn("net_recoveries", message)
    return np.where(sheet.kept, rates, np.nan)


def _counts(rates: Floats, obligors: Floats) -> tuple[Floats, np.ndarray]:
    """The nearest whole defaults, and whether they give the rate to the decimals that it has."""
    known = rates[~np.isnan(rates)]
    exact = (d for d in range(2, _MOST_DECIMALS) if np.allclose(known.round(d), known, 0, 1e-12))
    slack = 0.5001 * 10.0 ** -next(exact, _MOST_DECIMALS) * obligors
    defaults = np.round(rates * obligors)
    wrong = (np.abs(defaults - rates * obligors) > slack) | (rates < 0) | (obligors % 1 > 0)
    return defaults, ~wrong


def refuse_annualised_counts(builder: PanelBuilder, sheet: Sheet) -> None:
    if sheet.read_log.table == "defaults" and _annualised(builder):
        cause = "`annualised` is for a column `rate`, but these are counts of one period."
        raise sheet.read_log.refusal(cause, "annualised")


def pooled(builder: PanelBuilder, rows: pd.DataFrame, codes: frames.Codes) -> Floats:
    """(groups,) the rate of the ratings that `groups` puts together, weighted by exposure."""
    given = ~rows[REMOVE].to_numpy()
    weights = rows.get("exposures", pd.Series(np.nan, rows.index)).to_numpy()
    several = np.bincount(codes)[codes] > 1
    cause = "`groups` pools this rate with another, which takes the `exposures` of both."
    builder.refuse(rows.index[several & np.isnan(weights) & given], "rate", cause)
    weights = np.where(several & (np.bincount(codes, weights)[codes] > 0), weights, 1.0)
    return np.bincount(codes, weights * rows["rate"].to_numpy()) / np.bincount(codes, weights)
