"""Loans' terms, and what each loan would expose to a default in each period to come."""

from dataclasses import dataclass, replace

import numpy as np

from creditcycle.data.rows import in_periods
from creditcycle.data.tapes.terms import AMORTISATIONS, taken_for_annuities
from creditcycle.errors import Notice
from creditcycle.records import Floats, Mask
from creditcycle.risk.holdings import Holdings
from creditcycle.simulation.forecast_inputs import MAX_HORIZON

TERMS = ("stage", "effective_rate", "amortisation", "undrawn", "ccf", "prepayment_rate")


@dataclass(frozen=True)
class Loans:
    """Each array has an entry for every loan. `year` is always the number of periods in one."""

    stage: Floats  # NaN where there is none yet
    drawn: Floats  # times the row's count, as is the next
    undrawn: Floats
    ccf: Floats
    lgd: Floats  # NaN for the model's
    years: Floats  # to maturity; 0 in stage 3
    effective_rate: Floats
    prepayment_rate: Floats
    amortisation: np.ndarray  # a place in `AMORTISATIONS`

    @property
    def ead(self) -> Floats:
        return self.drawn + self.ccf * self.undrawn

    def take(self, chosen: np.ndarray) -> "Loans":
        return Loans(**{name: values[chosen] for name, values in vars(self).items()})

    def periods(self, year: int) -> Floats:
        return in_periods(self.years, year)

    def horizon(self, year: int) -> int:
        return max(int(np.ceil(self.periods(year).max(initial=0))), 1)

    def takes_lifetime(self, standard: str) -> Mask:
        return np.asarray((self.stage != 1) | (standard == "cecl"))

    def exposures(self, steps: np.ndarray, year: int) -> Floats:  # (loans, steps)
        """At the start of those periods before maturity, counted from 0. Prepayment closes a
        facility, so it takes the undrawn amount too."""
        values = self._unpaid(steps, year) * self.drawn[:, None]
        values += (self.ccf * self.undrawn)[:, None]
        if self.prepayment_rate.any():
            values *= self._open(steps, year)
        return values

    def parts(self, steps: np.ndarray, year: int) -> Floats:  # (loans, steps)
        """How much of each period lies before maturity."""
        return np.clip(self.periods(year)[:, None] - steps, 0, 1)

    def discounts(self, steps: np.ndarray, year: int) -> Floats:  # (loans, steps)
        """From each period's end, or from maturity if that comes first."""
        force = np.log1p(self.effective_rate)[:, None] / year
        return np.exp(-force * np.minimum(steps + 1, self.periods(year)[:, None]))

    def schedule(self, year: int) -> Floats:  # (loans, horizon)
        """What multiplies each period's chance of default and LGD."""
        steps = np.arange(float(self.horizon(year)))
        values = self.exposures(steps, year)
        values *= self.parts(steps, year)
        values *= self.discounts(steps, year)
        return values

    def after(self, step: int, year: int) -> "Loans":
        """What is left of performing loans after so many periods without a default."""
        left, steps = np.maximum(self.periods(year) - step, 0), np.array([step])
        remaining = self._open(steps, year)[:, 0] * (left > 0)
        drawn = self.drawn * self._unpaid(steps, year)[:, 0] * remaining
        return replace(self, drawn=drawn, undrawn=self.undrawn * remaining, years=left / year)

    def _unpaid(self, steps: np.ndarray, year: int) -> Floats:
        periods, force = self.periods(year)[:, None], np.log1p(self.effective_rate)[:, None] / year
        kind, shares = self.amortisation * (periods[:, 0] > 0), np.ones((len(periods), len(steps)))
        annuity = (kind == AMORTISATIONS.index("annuity")) & (force[:, 0] != 0)
        linear = (kind != AMORTISATIONS.index("bullet")) & ~annuity
        shares[linear] = np.maximum(1 - steps / periods[linear], 0)
        periods, force = periods[annuity], force[annuity]
        left = np.maximum(periods - steps, 0)
        shares[annuity] = np.expm1(-force * left) / np.expm1(-force * periods)
        return shares

    def _open(self, steps: np.ndarray, year: int) -> Floats:
        kept = np.maximum(1 - self.prepayment_rate, 1e-300)
        return np.exp(np.log(kept)[:, None] / year * steps)


def loans_of(holdings: Holdings, stage: Floats, year: int) -> tuple[Loans, list[Notice]]:
    """`holdings` have the `TERMS`. Raises an `InputError` that names every bad row."""
    terms, checker, performing = holdings.terms, holdings.checker(), stage != 3
    periods = np.where(performing, holdings.maturity, 0.0)
    checker.flag(np.isinf(periods), "maturity", "it is missing")
    cause = (
        f"it is above {MAX_HORIZON / year:g} years. If it is not in years, set `units`: "
        '{"maturity": "months"}'
    )
    checker.flag(np.isfinite(periods) & (periods > MAX_HORIZON), "maturity", cause)
    checker.finish()
    undrawn, ccf, warnings = commitments(holdings)
    if undiscounted := np.sum(performing & np.isnan(terms["effective_rate"])):
        message = f"{undiscounted:,} exposures have no effective_rate, and are not discounted."
        warnings.append(Notice("not_discounted", message))
    if count := taken_for_annuities(checker):
        message = (
            f"{count:,} rows say that they amortise but not how, and were taken for annuities. "
            "Write linear where each payment repays the same principal."
        )
        warnings.append(Notice("annuity_assumed", message))
    loans = Loans(
        stage=stage,
        drawn=holdings.amounts,
        undrawn=undrawn,
        ccf=ccf,
        lgd=holdings.lgd,
        years=periods / year,
        effective_rate=np.nan_to_num(terms["effective_rate"]),
        prepayment_rate=np.nan_to_num(terms["prepayment_rate"]),
        amortisation=np.maximum(terms["amortisation"], 0),
    )
    return loans, warnings


def commitments(holdings: Holdings) -> tuple[Floats, Floats, list[Notice]]:
    """The undrawn amounts and their conversion factors."""
    undrawn, ccf = np.nan_to_num(holdings.terms["undrawn"]) * holdings.count, holdings.terms["ccf"]
    warnings = []
    if count := np.sum((undrawn > 0) & np.isnan(ccf)):
        message = f"{count:,} rows have an undrawn amount and no ccf, so all of it counts."
        warnings.append(Notice("ccf_assumed", message))
    return undrawn, np.nan_to_num(ccf, nan=1.0), warnings


def own_pds(holdings: Holdings) -> Floats:
    """NaN where a row has none."""
    return holdings.checker().numbers("pd")
