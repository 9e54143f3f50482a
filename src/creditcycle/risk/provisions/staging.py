"""IFRS 9's stages, for the loans whose tape gives none."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from creditcycle.data.rows import numbered
from creditcycle.data.tapes.portfolio import Portfolio
from creditcycle.errors import Notice
from creditcycle.model import Fitted
from creditcycle.records import Floats, Mask, Record
from creditcycle.risk.cell_mapping import LEAST_PD, CellMapping, rating_levels
from creditcycle.risk.chains import pd_attributes
from creditcycle.risk.forecasts.expectations import Risks
from creditcycle.risk.holdings import Holdings, map_portfolio
from creditcycle.risk.provisions.curves import Curves, through_the_cycle
from creditcycle.risk.provisions.explanations import RULES
from creditcycle.risk.provisions.loans import TERMS, Loans, loans_of, own_pds
from creditcycle.risk.requests import Draws

_TERMS = ("days_past_due", "origination_rating", "origination_pd")
_STAGES = np.array([np.nan, 3, 3, 2, 1, 1, 1, 2])  # of each of the `RULES`
_NEARLY_ONE = 1 - 1e-15


class Staging(Record):
    """The rules for the loans that have no `stage`."""

    past_due_days: float = Field(30, ge=0)
    """More days past due than this mean stage 2."""
    default_days: float = Field(90, ge=0)
    """More days past due than this mean stage 3."""
    relative: float | None = Field(2.0, ge=1)
    """The lifetime PD must be over this many times that at origination. Null leaves it out."""
    absolute: float | None = Field(0.005, ge=0, lt=1)
    """It must have risen by more than this, as a fraction. Null leaves it out."""
    thresholds: Literal["both", "either"] = "both"
    """Whether a significant rise must pass both of those, or either."""
    annualised: bool = False
    """Compare lifetime PDs at their yearly pace. A long loan's may be too near 1 to double."""
    low_risk_pd: float | None = Field(None, ge=0, lt=1)
    """The low-risk exemption: no rise counts while the twelve-month PD is at most this."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.past_due_days > self.default_days:
            raise ValueError("past_due_days may not be over default_days")
        return self


@dataclass(frozen=True)
class Stages:
    """Each array has an entry for every loan. The PDs are NaN in stage 3."""

    stage: Floats
    rule: pd.Categorical
    pd_12_month: Floats
    pd_lifetime: Floats
    pd_origination: Floats  # over the same remaining life; NaN where no test was made
    warnings: list[Notice]


def read_tape(
    fitted: Fitted, portfolio: Portfolio, rules: Staging, further_terms: tuple[str, ...] = ()
) -> tuple[Holdings, Loans, list[Notice]]:
    """The loans have only the stages that need no forecast."""
    holdings = map_portfolio(fitted, portfolio, (*TERMS, *_TERMS, *further_terms))
    stage = plain_stages(holdings, rules)
    loans, warnings = loans_of(holdings, stage, fitted.design.frequency.per_year)
    return holdings, loans, [*holdings.warnings, *warnings]


def plain_stages(holdings: Holdings, rules: Staging) -> Floats:
    """Those that need no forecast, and NaN for the rest."""
    by_rule = np.select(_plain_rules(holdings, rules)[1:], _STAGES[1:4], np.nan)
    return np.where(np.isnan(holdings.terms["stage"]), by_rule, holdings.terms["stage"])


def assign_stages(
    fitted: Fitted,
    holdings: Holdings,
    risks: Risks,
    ahead: Curves,  # one column, over at least a year
    rules: Staging,
    draws: Draws,
) -> Stages:
    year, stage = fitted.design.frequency.per_year, plain_stages(holdings, rules)
    periods = np.where(stage == 3, 0.0, holdings.maturity)
    coming, lifetime = ahead.pds(np.full(len(stage), float(year))), ahead.pds(periods)
    first, from_rating = _at_origination(
        fitted, holdings, risks, np.isnan(stage), periods, draws, ahead.defaults.shape[1]
    )
    risen = _has_risen(lifetime, first, periods / year, rules)
    is_low = coming <= (-1 if rules.low_risk_pd is None else rules.low_risk_pd)
    tests = [*_plain_rules(holdings, rules), np.isnan(first), ~risen, is_low]
    rule = np.select(tests, range(len(tests)), len(tests))
    stage = np.where(np.isnan(stage), _STAGES[rule], stage)
    named = pd.Categorical.from_codes(rule, pd.Index(list(RULES)))
    coming[stage == 3] = lifetime[stage == 3] = np.nan
    warnings = _warnings(holdings, rules, named, stage, int(from_rating.sum()))
    return Stages(stage, named, coming, lifetime, first, warnings)


def _plain_rules(holdings: Holdings, rules: Staging) -> list[Mask]:
    days, given = holdings.terms["days_past_due"], holdings.checker().numbers("stage")
    return [
        given == holdings.terms["stage"],  # a rating of D overrules the tape's stage
        holdings.defaulted | (own_pds(holdings) == 1),
        days > rules.default_days,
        days > rules.past_due_days,
    ]


def _has_risen(now: Floats, first: Floats, years: Floats, rules: Staging) -> Mask:
    if rules.annualised:
        now, first = (-np.expm1(-_hazard(each) / np.maximum(years, 1e-9)) for each in (now, first))
    passed = []
    if rules.relative is not None:
        passed.append(now > rules.relative * first * (1 + 1e-9))  # rounding is no rise
    if rules.absolute is not None:
        passed.append(now > (first + rules.absolute) * (1 + 1e-9))
    if not passed:
        return np.zeros(len(now), bool)
    return np.asarray((np.all if rules.thresholds == "both" else np.any)(passed, axis=0))


def _hazard(pds: Floats) -> Floats:
    return -np.log1p(-np.minimum(pds, _NEARLY_ONE))


def _at_origination(
    fitted: Fitted,
    holdings: Holdings,
    risks: Risks,
    tested: Mask,
    periods: Floats,
    draws: Draws,
    horizon: int,
) -> tuple[Floats, Mask]:
    """The PD over the remaining life as it looked at origination, when the cycle is taken to have
    stood anywhere; and the loans for which it comes from a rating.

    Ratings migrate and own PDs do not, so their lifetime PDs cannot be compared. Unless both dates
    have only a rating, today's term structure is scaled to the one-year PD at origination.
    """
    year, own = fitted.design.frequency.per_year, own_pds(holdings)
    lifetime, one_year = np.full(len(own), np.nan), holdings.terms["origination_pd"].copy()
    rated, placement = _rated_at_origination(
        fitted, holdings, tested & (np.isnan(own) | np.isnan(one_year))
    )
    if placement is not None:
        then = through_the_cycle(fitted, Risks(placement), draws, horizon)
        lifetime[rated], one_year[rated] = then.pds(periods[rated]), then.within(year)[0][:, 0]
    scaled = np.flatnonzero(tested & ~np.isnan(one_year) & ~(rated & np.isnan(own)))
    if len(scaled):
        now = through_the_cycle(fitted, risks, draws, horizon).take(scaled)
        today = np.where(np.isnan(own[scaled]), now.within(year)[0][:, 0], own[scaled])
        scale = _hazard(one_year[scaled]) / _hazard(np.maximum(today, LEAST_PD))
        lifetime[scaled] = -np.expm1(-scale * _hazard(now.pds(periods[scaled])))
    return lifetime, rated


def _rated_at_origination(
    fitted: Fitted, holdings: Holdings, wanted: Mask
) -> tuple[Mask, CellMapping | None]:
    """Those of the wanted loans whose first rating the model has a PD for, in its cells."""
    rating, placement = holdings.terms["origination_rating"], holdings.placement
    rated = wanted & (rating >= 0) & ("rating" in pd_attributes(fitted))
    if not rated.any():
        return rated, None
    cell, example = numbered(placement.cell[rated], rating[rated])
    cells = placement.cells.iloc[placement.cell[rated][example]].reset_index(drop=True)
    cells["rating"] = pd.array(np.array(rating_levels(fitted))[rating[rated][example]], "str")
    for faulty in fitted.faults(fitted.pd_block, cells).values():
        if faulty.any():
            rated[rated] = ~faulty[cell]
            return _rated_at_origination(fitted, holdings, rated)
    return rated, CellMapping(cells, cell, np.full(len(cell), np.nan), ())


def _warnings(
    holdings: Holdings, rules: Staging, rule: pd.Categorical, stage: Floats, from_rating: int
) -> list[Notice]:
    days, warnings = holdings.terms["days_past_due"], []
    if count := np.sum(rule == "not_tested"):
        message = (
            f"{count:,} rows have no stage, and no origination_pd or origination_rating that the "
            "model can use. They are in stage 1 with no test of a rise in their PD."
        )
        warnings.append(Notice("staging_not_tested", message))
    least = 1 + (days > rules.past_due_days).astype(int) + (days > rules.default_days)
    if count := np.sum(stage < least):
        message = (
            f"In {count:,} rows the tape's stage is better than days_past_due allow. The tape's "
            "stage stands; leave it empty to have the rules apply."
        )
        warnings.append(Notice("stage_below_arrears", message))
    if count := np.sum(np.isnan(days) & (rule != "tape") & (stage != 3)):
        message = f"{count:,} rows with no stage have no days_past_due, and count as up to date."
        warnings.append(Notice("arrears_unknown", message))
    if from_rating:
        message = (
            f"For {from_rating:,} rows the PD at origination is that of the origination_rating "
            "through the cycle, over the remaining life, with today's model and other attributes."
        )
        warnings.append(Notice("origination_from_rating", message))
    return warnings
