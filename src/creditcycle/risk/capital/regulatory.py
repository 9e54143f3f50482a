"""Risk weights and regulatory capital, beside the model's own loss at Basel's level."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator

from creditcycle.data.tapes.portfolio import Portfolio, PortfolioOptions
from creditcycle.data.tapes.terms import ASSET_CLASSES, AssetClass
from creditcycle.errors import Notice
from creditcycle.model import Model, fitted_of
from creditcycle.records import Result
from creditcycle.risk.capital import inputs
from creditcycle.risk.capital.irb import (
    RWA_PER_CAPITAL,
    USUAL_MATURITY,
    CapitalRules,
    Formula,
    effective_maturity,
)
from creditcycle.risk.capital.own_loss import beside_basel
from creditcycle.risk.forecasts.expectations import Risks
from creditcycle.risk.forecasts.exposures import MAX_EXPOSURES, read_exposures, rows_of
from creditcycle.risk.path_cache import drawn
from creditcycle.risk.provisions.credit_loss import Commitment
from creditcycle.risk.provisions.loans import commitments
from creditcycle.risk.provisions.staging import Staging, plain_stages
from creditcycle.risk.provisions.tables import texts
from creditcycle.risk.requests import MAX_PATHS, MAX_ROWS, MIN_PATHS, Draws

_TERMS = ("stage", "days_past_due", "undrawn", "ccf", *inputs.TERMS)
_SUMMED = ["ead", "rwa", "capital", "expected_loss"]


class CapitalExposure(Commitment):
    """An exposure with what Basel's formulas take."""

    asset_class: AssetClass | None = None
    """By default `corporate`."""
    turnover: float | None = Field(None, ge=0)
    """A corporate's yearly sales in millions of euros. Under 50, it is an SME."""


class CapitalRequest(CapitalRules, Draws):
    """Capital by Basel's IRB formulas, from through-the-cycle PDs."""

    exposures: Annotated[Any, PlainValidator(rows_of, json_schema_input_type=list[CapitalExposure])]
    """Rows with `ead` and the model's attributes, such as `rating`. The library also takes a file,
    a data frame or a `Portfolio`."""
    exposure_options: PortfolioOptions | None = None
    """How to read the exposures, as for a portfolio."""
    compare: bool = True
    """Also simulate the model's own 99.9% loss, and say why it differs from Basel's."""
    paths: int = Field(100_000, ge=MIN_PATHS, le=MAX_PATHS)
    """Standard errors fall with the square root of this."""


def regulatory_capital(model: Model, asked: CapitalRequest) -> Result:
    """A row for each exposure. The details have their `total`, the totals of `asset_classes` and
    `segments`, and the `comparison`."""
    fitted = fitted_of(model)
    most = MAX_ROWS if isinstance(asked.exposures, Portfolio) else MAX_EXPOSURES
    ids, holdings = read_exposures(
        fitted, asked.exposures, asked.exposure_options, _TERMS, needs_lgd=True, most=most
    )
    undrawn, ccf, warnings = commitments(holdings)
    ead, defaulted = holdings.amounts + ccf * undrawn, plain_stages(holdings, Staging()) == 3
    risks = Risks(holdings.placement)
    own = inputs.inputs_of(fitted, holdings, risks, defaulted, asked, asked)
    formula = Formula.of(own.pd, own.lgd, own.asset_class, own.turnover, asked)
    maturity = effective_maturity(holdings.maturity / fitted.design.frequency.per_year)
    has_maturity = (formula.slope > 0) & ~defaulted
    if count := np.sum(has_maturity & np.isinf(holdings.maturity)):
        message = f"{count:,} corporate rows have no maturity, and take {USUAL_MATURITY} years."
        warnings.append(Notice("maturity_assumed", message))
    weights = formula.risk_weights(maturity)
    rows = pd.DataFrame(
        {
            "id": pd.Series(ids, dtype=ids.dtype),
            "asset_class": pd.array(ASSET_CLASSES, "str")[own.asset_class],
            "ead": ead,
            "pd": formula.pd,
            "lgd": formula.lgd,
            "maturity": np.where(has_maturity, maturity, np.nan),
            "correlation": formula.correlation,
            "risk_weight": weights,
            "rwa": weights * ead,
            "capital": weights * ead / RWA_PER_CAPITAL,
            "expected_loss": formula.pd * formula.lgd * ead,
        }
    )
    comparison = None
    if asked.compare and (performing := ead * ~defaulted).any():
        comparison, notices = beside_basel(
            model, holdings, risks, performing, formula, weights, asked
        )
        warnings += notices
    total = {name: float(rows[name].sum()) for name in _SUMMED}
    total["risk_weight"] = total["rwa"] / total["ead"] if total["ead"] else np.nan
    details = {
        **drawn(fitted, asked),
        "total": total,
        "asset_classes": _totals(rows, rows["asset_class"]),
        "segments": _totals(rows, texts(holdings.rows, "segment").rename("segment")),
        "comparison": comparison,
    }
    # Provisions' words on loans in default and on matured ones do not hold for capital.
    read = (each for each in holdings.warnings if each.code not in ("defaulted", "matured"))
    if count := defaulted.sum():
        message = (
            f"{count:,} rows are in default. Their whole LGD is expected loss, so their risk "
            "weight is 0."
        )
        warnings.append(Notice("defaulted", message))
    return Result(rows, details, (*read, *warnings, *own.warnings, *fitted.caveats))


def _totals(rows: pd.DataFrame, by: pd.Series) -> pd.DataFrame:
    sums = rows[_SUMMED].groupby(by, dropna=False).sum().reset_index()
    return sums.assign(risk_weight=sums["rwa"] / sums["ead"])
