"""Expected credit loss under IFRS 9 and CECL, of the exposures in a request."""

from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator

from creditcycle.data.tapes.portfolio import PortfolioOptions
from creditcycle.data.tapes.terms import Amortisation
from creditcycle.model import Model, fitted_of
from creditcycle.records import Floats, Result
from creditcycle.risk.forecasts.expectations import Risks
from creditcycle.risk.forecasts.exposures import Exposure, read_exposures, rows_of
from creditcycle.risk.monte_carlo import Figure
from creditcycle.risk.path_cache import drawn
from creditcycle.risk.provisions.curves import Curves
from creditcycle.risk.provisions.loans import TERMS, loans_of
from creditcycle.risk.provisions.scenarios import WeightedSimulation, outlook, views_of
from creditcycle.risk.provisions.valuation import applying, loan_losses


class Commitment(Exposure):
    """An exposure that may have an undrawn part. `ead` is today's balance."""

    undrawn: float | None = Field(None, ge=0)
    """What the borrower may still draw."""
    ccf: float | None = Field(None, ge=0, le=1)
    """The share of that which is drawn by the time of a default. By default 1, with a warning."""


class Loan(Commitment):
    """An exposure with its terms. `ead` is today's balance."""

    maturity: float | str | None = None
    """In years from today, or a date. Only stage 3 may leave it out."""
    stage: Literal[1, 2, 3] | None = None
    """1 takes twelve months' loss, 2 the lifetime's, and 3 is in default. IFRS 9 needs it."""
    effective_rate: float | None = Field(None, ge=-0.5, le=1)
    """A year, compounded yearly, as a fraction. By default 0, with a warning."""
    amortisation: Amortisation | None = None
    """`bullet` (the default), `linear` (equal principal) or `annuity` (equal payments)."""
    prepayment_rate: float | None = Field(None, ge=0, le=1)
    """The chance that it is repaid early within a year. By default 0."""


class CreditLossRequest(WeightedSimulation):
    """Twelve-month and lifetime expected credit loss of up to 100,000 exposures."""

    exposures: Annotated[Any, PlainValidator(rows_of, json_schema_input_type=list[Loan])]
    """Rows with `ead` and the model's attributes, such as `rating`. The library also takes a file,
    a data frame or a `Portfolio`."""
    exposure_options: PortfolioOptions | None = None
    """How to read the exposures, as for a portfolio."""


def expected_credit_loss(model: Model, asked: CreditLossRequest) -> Result:
    """Rows of `id`, `stage`, `ecl_12_month`, `ecl_lifetime` and the one that applies, `ecl`. The
    details have their `total`, and that under each of the `scenarios`."""
    fitted = fitted_of(model)
    ids, holdings = read_exposures(
        fitted, asked.exposures, asked.exposure_options, TERMS, needs_lgd=True
    )
    risks, year = Risks(holdings.placement), fitted.design.frequency.per_year
    stage, checker = holdings.terms["stage"], holdings.checker()
    cause = "it is missing. A provision run can assign it"
    checker.flag(np.isnan(stage) & (asked.standard == "ifrs9"), "stage", cause)
    checker.finish()
    loans, warnings = loans_of(holdings, stage, year)

    # Scenarios share their draws, so they are mixed batch by batch.
    mixed, summaries = np.zeros(()), []
    for view in views_of(asked):
        ahead = outlook(fitted, risks, view, loans.horizon(year))
        both = loan_losses(loans, Curves.by_batch(risks, ahead.found), year, are_batches=True)
        losses = np.stack([applying(both, loans.takes_lifetime(asked.standard)), *both])
        mixed = mixed + view.weight * losses
        judged = {"scenario": ahead.assessment.get("scenario")}
        totals = _totals(losses, ahead.found.groups)
        summaries.append({"name": view.name, "weight": view.weight, **totals, **judged})
        warnings += ahead.warnings
    details = {"scenarios": summaries} if asked.scenarios else ahead.assessment

    groups = ahead.found.groups
    stages, figures = pd.array(stage, "Int64"), _named(mixed, groups)
    rows = pd.DataFrame({"id": pd.Series(ids, dtype=ids.dtype), "stage": stages, **figures})
    heading = {"standard": asked.standard, **drawn(fitted, asked), "total": _totals(mixed, groups)}
    return Result(rows, heading | details, (*holdings.warnings, *warnings))


def _named(losses: Floats, groups: int) -> dict[str, Floats]:  # (3, ..., batches)
    names = ("ecl", "ecl_12_month", "ecl_lifetime")
    figures = (
        Figure.of_batches(each, groups).named(name)
        for name, each in zip(names, losses, strict=True)
    )
    return {name: column for figure in figures for name, column in figure.items()}


def _totals(losses: Floats, groups: int) -> dict[str, float]:
    return {name: float(total[0]) for name, total in _named(losses.sum(axis=1), groups).items()}
