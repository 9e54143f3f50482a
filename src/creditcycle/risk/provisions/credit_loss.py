"""Expected credit loss under IFRS 9 and CECL."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, model_validator

from creditcycle.data import ReadOptions
from creditcycle.data.portfolio import PortfolioOptions
from creditcycle.data.tapes.terms import AMORTISATIONS, Amortisation
from creditcycle.errors import InputError, Notice
from creditcycle.model import Model, fitted_of
from creditcycle.records import Floats, Record, Result
from creditcycle.risk.forecasts.expectations import Expectations, Risks
from creditcycle.risk.forecasts.exposures import Exposure, read_exposures, rows_of
from creditcycle.risk.holdings import Holdings
from creditcycle.risk.monte_carlo import Figure, ratio
from creditcycle.risk.path_cache import Futures
from creditcycle.risk.requests import Scenario, Simulation
from creditcycle.risk.stress import assess
from creditcycle.simulation.forecast_inputs import MAX_HORIZON, Start

MAX_SCENARIOS = 10
_BATCHES = 64
_VALUES_AT_ONCE = 2**20

_TERMS = ("stage", "effective_rate", "amortisation")


class Loan(Exposure):
    """An exposure with its terms. `ead` is today's balance."""

    maturity: float | str | None = None
    """In years from today, or a date. Only stage 3 may leave it out."""
    stage: Literal[1, 2, 3] | None = None
    """1 takes twelve months' loss, 2 the lifetime's, and 3 is in default. IFRS 9 needs it."""
    effective_rate: float | None = Field(None, ge=-0.5, le=1)
    """A year, compounded yearly, as a fraction. By default 0, with a warning."""
    amortisation: Amortisation | None = None
    """`bullet` (the default), `linear` (equal principal) or `annuity` (equal payments)."""


class WeightedScenario(Record):
    """One view of the future. With neither `scenario` nor `start`, it is the request's own."""

    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    weight: Annotated[float, Field(ge=0, le=1)]
    scenario: Scenario | None = None
    scenario_options: ReadOptions | None = None
    """How to read this scenario. By default, as the request's `scenario_options` say."""
    start: Start | None = None


class CreditLossRequest(Simulation):
    """Twelve-month and lifetime expected credit loss of up to 100,000 exposures."""

    exposures: Annotated[Any, PlainValidator(rows_of, json_schema_input_type=list[Loan])]
    """Rows with `ead` and the model's attributes, such as `rating`. The library also takes a file,
    a data frame or a `Portfolio`."""
    exposure_options: PortfolioOptions | None = None
    """How to read the exposures, as for a portfolio."""
    standard: Literal["ifrs9", "cecl"] = "ifrs9"
    """Under `cecl`, every exposure takes its lifetime loss."""
    scenarios: Annotated[tuple[WeightedScenario, ...], Field(max_length=MAX_SCENARIOS)] = ()
    """Their weights add up to 1."""

    @model_validator(mode="after")
    def _has_one_view(self) -> Self:
        if self.scenarios and self.scenario is not None:
            raise ValueError("give either scenario or scenarios")
        if self.scenarios and abs((total := sum(s.weight for s in self.scenarios)) - 1) > 1e-6:
            raise ValueError(f"the scenarios' weights add up to {total:g}, not to 1")
        return self


@dataclass(frozen=True)
class _Terms:
    """Each array has an entry for every loan."""

    stage: Floats  # NaN where CECL was given none
    periods: Floats  # to maturity, perhaps with a part of one
    force: Floats  # of interest, a period
    amortisation: np.ndarray  # a place in `AMORTISATIONS`, or −1 for a bullet

    def schedule(self, loans: np.ndarray, steps: int) -> Floats:  # (loans, steps)
        """What a default in each period exposes, for each unit of today's balance: the balance at
        the period's start, discounted from its end. A part of a period counts for that part."""
        periods, force = self.periods[loans, None], self.force[loans, None]
        left = np.maximum(periods - np.arange(steps), 0)
        values = np.minimum(left, 1) * np.exp(-force * np.minimum(np.arange(steps) + 1, periods))
        kind = self.amortisation[loans] * (periods[:, 0] > 0)
        annuity = (kind == AMORTISATIONS.index("annuity")) & (force[:, 0] != 0)
        linear = (kind > 0) & ~annuity
        values[linear] *= left[linear] / periods[linear]
        values[annuity] *= np.expm1(-force[annuity] * left[annuity])
        values[annuity] /= np.expm1(-force[annuity] * periods[annuity])
        return values


def expected_credit_loss(model: Model, asked: CreditLossRequest) -> Result:
    """Rows of `id`, `stage`, `ecl_12_month`, `ecl_lifetime` and the one that applies, `ecl`. The
    details have their `total`, and that under each of the `scenarios`."""
    fitted = fitted_of(model)
    ids, loans = read_exposures(
        fitted, asked.exposures, asked.exposure_options, _TERMS, needs_lgd=True
    )
    risks, year = Risks(loans.placement), fitted.design.frequency.per_year
    terms, warnings = _terms(loans, year, asked.standard)
    horizon = max(int(np.ceil(terms.periods.max())), 1)
    is_lifetime = (terms.stage != 1) | (asked.standard == "cecl")

    views = asked.scenarios or (WeightedScenario(weight=1, scenario=asked.scenario),)
    # Scenarios share their draws, so they are mixed batch by batch.
    mixed, summaries = np.zeros(()), []
    for number, view in enumerate(views, 1):
        own = asked.model_copy(
            update={
                "scenario": view.scenario,
                "scenario_options": view.scenario_options or asked.scenario_options,
                "start": view.start or asked.start,
            }
        )
        name = view.name or f"scenario {number}"
        lead, cells = f"{name}: " if asked.scenarios else "", loans.placement.cells
        try:
            futures = Futures(fitted, own, horizon)
            assessment = assess(fitted, own, _judged_over(futures, year), cells, lead=lead)
        except InputError as error:
            if asked.scenarios:
                raise type(error)(f"{name}: {error}", error.problems) from None
            raise
        found = risks.expect(futures, np.arange(horizon, dtype="i4"), most_batches=_BATCHES)
        both = _losses(found, risks.of_row, loans, terms, year)
        losses = np.stack([np.where(is_lifetime[:, None], both[1], both[0]), *both])
        mixed = mixed + view.weight * losses
        judged = {"scenario": assessment.details.get("scenario")}
        totals = _totals(losses, found.groups)
        summaries.append({"name": name, "weight": view.weight, **totals, **judged})
        warnings += [*futures.warnings, *found.warnings]
        warnings += assessment.warnings
    details = {"scenarios": summaries} if asked.scenarios else assessment.details

    stages, figures = pd.array(terms.stage, "Int64"), _named(mixed, found.groups)
    rows = pd.DataFrame({"id": pd.Series(ids, dtype=ids.dtype), "stage": stages, **figures})
    heading = {"standard": asked.standard, **futures.details, "total": _totals(mixed, found.groups)}
    return Result(rows, heading | details, tuple(dict.fromkeys(warnings)))


def _judged_over(futures: Futures, year: int) -> int:
    """Until a year after the scenario: over a long life, any response would look weak."""
    if futures.scenario is None:
        return futures.horizon
    length = futures.scenario["period"].max() - futures.future.periods.start + 1
    return int(min(futures.horizon, length + year))


def _named(losses: Floats, groups: int) -> dict[str, Floats]:  # (3, ..., batches)
    names = ("ecl", "ecl_12_month", "ecl_lifetime")
    figures = (
        Figure.of_batches(each, groups).named(name)
        for name, each in zip(names, losses, strict=True)
    )
    return {name: column for figure in figures for name, column in figure.items()}


def _totals(losses: Floats, groups: int) -> dict[str, float]:
    return {name: float(total[0]) for name, total in _named(losses.sum(axis=1), groups).items()}


def _terms(loans: Holdings, year: int, standard: str) -> tuple[_Terms, list[Notice]]:
    stage, rate, kinds = (loans.terms[name] for name in _TERMS)
    checker, performing = loans.checker(), ~loans.defaulted
    checker.flag(np.isnan(stage) & (standard == "ifrs9"), "stage", "it is missing")
    periods = np.where(performing, loans.maturity, 0.0)
    checker.flag(np.isinf(periods), "maturity", "it is missing")
    cause = (
        f"it is above {MAX_HORIZON / year:g} years. If it is not in years, set `units`: "
        '{"maturity": "months"}'
    )
    checker.flag(np.isfinite(periods) & (periods > MAX_HORIZON), "maturity", cause)
    checker.finish()
    warnings = list(loans.warnings)
    if undiscounted := np.sum(performing & np.isnan(rate)):
        message = f"{undiscounted:,} exposures have no effective_rate, and are not discounted."
        warnings.append(Notice("not_discounted", message))
    return _Terms(stage, periods, np.log1p(np.nan_to_num(rate)) / year, kinds), warnings


def _losses(
    found: Expectations, risk: np.ndarray, loans: Holdings, terms: _Terms, year: int
) -> Floats:  # (2, loans, batches) over twelve months and over the lifetime
    steps, batches = found.defaults.shape[1:]
    losses, has_own = np.zeros((2, len(risk), batches)), ~np.isnan(loans.lgd)
    for table, chosen in ((found.defaults, has_own), (found.losses, ~has_own)):
        # Neighbours in this order share their nodes, and so one product of matrices.
        order = np.flatnonzero(chosen)[np.argsort(risk[chosen], kind="stable")]
        for first in range(0, len(order), _VALUES_AT_ONCE // steps):
            part = order[first : first + _VALUES_AT_ONCE // steps]
            schedule, weights = terms.schedule(part, steps), found.weights[risk[part]].tocsc()
            for node in np.flatnonzero(np.diff(weights.indptr)):
                entries = slice(*weights.indptr[node : node + 2])
                rows = weights.indices[entries]
                own = schedule[rows] * weights.data[entries, None]
                losses[0, part[rows]] += own[:, :year] @ table[node, :year]
                losses[1, part[rows]] += own @ table[node]

    # A loan in default loses its balance times the LGD of a default in the coming period.
    impaired = terms.stage == 3
    weights = found.weights[risk[impaired]]
    failed, lost = weights @ found.defaults[:, 0], weights @ found.losses[:, 0]
    lgd = ratio(lost, failed)
    losses[:, impaired] = np.where(has_own[impaired, None], 1.0, lgd)
    return losses * (loans.amounts * np.where(has_own, loans.lgd, 1.0))[:, None]
