"""A portfolio's expected balances, losses, provisions and risk-weighted assets, by period."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from creditcycle.data.tapes.portfolio import Portfolio
from creditcycle.errors import LimitError
from creditcycle.model import Model, fitted_of
from creditcycle.records import Floats, Result
from creditcycle.risk.capital import inputs
from creditcycle.risk.capital.irb import CapitalRules, Formula, effective_maturity
from creditcycle.risk.capital.migration import Migration, migration_of
from creditcycle.risk.forecasts.expectations import Risks
from creditcycle.risk.path_cache import Futures, drawn
from creditcycle.risk.provisions import valuation
from creditcycle.risk.provisions.curves import Curves, runs_of
from creditcycle.risk.provisions.loans import Loans
from creditcycle.risk.provisions.scenarios import Standard, View, outlook, read_views
from creditcycle.risk.provisions.staging import Staging, assign_stages, read_tape
from creditcycle.risk.requests import Simulation
from creditcycle.simulation.forecast_inputs import MAX_HORIZON
from creditcycle.work import Progress, portion

MAX_PERIODS = 120
_FIGURES = ("performing", "new_defaults", "losses", "provisions", "provisions_lifetime", "rwa")


class ProjectionRequest(CapitalRules, Simulation):
    """A portfolio under a scenario, as a supervisor's stress test asks for it."""

    horizon: int = Field(ge=1, le=MAX_PERIODS)
    """In periods."""
    balance_sheet: Literal["constant", "run_off"] = "constant"
    """Under `constant`, what is repaid is replaced by its like, and what defaults is not. Under
    `run_off`, loans amortise, are prepaid and mature."""
    standard: Standard = "ifrs9"
    """Under `cecl`, every exposure takes its lifetime loss."""
    staging: Staging | None = None
    """The rules for loans that have no `stage`, as in a provision run."""


class Projection:
    """Building it checks the tape and the scenario, and computes little."""

    def __init__(self, model: Model, portfolio: Portfolio, request: ProjectionRequest) -> None:
        fitted = self._fitted = fitted_of(model)
        self._request, self._rules = request, request.staging or Staging()
        self._holdings, self._loans, self._warnings = read_tape(
            fitted, portfolio, self._rules, inputs.TERMS
        )
        year = self._year = fitted.design.frequency.per_year
        life, self._runs_off = self._loans.horizon(year), request.balance_sheet == "run_off"
        ahead = max(life, request.horizon + 1) if self._runs_off else life + request.horizon
        if ahead > MAX_HORIZON:
            raise LimitError(
                f"On a constant balance sheet, the horizon and the longest life may add up to at "
                f"most {MAX_HORIZON} periods, not {ahead}."
            )
        self._ahead, self._currency = max(ahead, year), portfolio.currency
        (self._view,) = read_views(fitted, [View("", 1.0, request)])

    def compute(self, progress: Progress) -> Result:
        fitted, holdings, request = self._fitted, self._holdings, self._request
        risks = Risks(holdings.placement)
        ahead = outlook(fitted, risks, self._view, self._ahead)
        curves, futures = (
            Curves.by_scenario(risks, [ahead.found]),
            Futures(fitted, self._view.request, self._ahead),
        )
        progress(0.1)
        stages = assign_stages(fitted, holdings, risks, curves, self._rules, request)
        loans, defaulted = replace(self._loans, stage=stages.stage), stages.stage == 3
        own = inputs.inputs_of(fitted, holdings, risks, defaulted, request, request)
        migration = migration_of(holdings.placement, risks, curves, futures, request.horizon)

        sums, performing = (
            np.zeros((request.horizon + 1, len(_FIGURES))),
            np.flatnonzero(~defaulted),
        )
        for run in runs_of(len(performing)):
            part = performing[run]
            lgd, kind, sales = (
                each[part, None] for each in (own.lgd, own.asset_class, own.turnover)
            )
            formula = Formula.of(migration.pds(part, own.pd[part]), lgd, kind, sales, request)
            span = (0.2 + 0.8 * min(end / len(performing), 1) for end in (run.start, run.stop))
            sums += self._follow(
                loans.take(part), curves.take(part), migration, formula, portion(progress, *span)
            )

        table = pd.DataFrame(sums, columns=_FIGURES)
        impaired = valuation.loan_losses(loans.take(defaulted), curves.take(defaulted), self._year)
        for_defaulted = impaired[0].sum() + table["losses"].cumsum()
        table[["provisions", "provisions_lifetime"]] += for_defaulted.to_numpy()[:, None]
        table.insert(1, "defaulted", loans.ead[defaulted].sum() + table["new_defaults"].cumsum())
        table.insert(4, "impairment", table["provisions"].diff())
        rows = table[1:].rename_axis("horizon").reset_index()
        rows.insert(1, "period", futures.labels(rows["horizon"]))
        opening = table.drop(columns=["new_defaults", "losses", "impairment"]).iloc[0]
        details = {
            "standard": request.standard,
            "currency": self._currency,
            "balance_sheet": request.balance_sheet,
            **drawn(fitted, request),
            "seed": request.seed,
            "opening": opening.to_dict(),
            "scenario": ahead.assessment.get("scenario"),
        }
        warnings = (*self._warnings, *stages.warnings, *own.warnings, *ahead.warnings)
        return Result(rows, details, warnings)

    def _follow(
        self,
        loans: Loans,  # that perform today
        curves: Curves,
        migration: Migration,
        formula: Formula,  # (loans, states)
        progress: Progress,
    ) -> Floats:  # (horizon + 1, figures)
        """The curves are chances seen from today, so those of later periods already allow for the
        defaults and the migration until then."""
        year, horizon, weights = self._year, self._request.horizon, curves.weights[curves.risk]
        windows = (loans.takes_lifetime(self._request.standard), np.ones(len(loans.stage), bool))
        figures, now = np.zeros((horizon + 1, len(_FIGURES))), loans
        failed = lost = np.zeros(len(loans.stage))
        for step in range(horizon + 1):
            if step and self._runs_off:
                now = loans.after(step, year)
            if self._runs_off or not step:
                profiles = valuation.profiles(now, curves, year, windows)
            held = weights @ migration.held[step] * now.ead[:, None]
            rwa = held * formula.risk_weights(effective_maturity(now.years)[:, None])
            provisions = [valuation.performing_total(each, curves, step)[0] for each in profiles]
            figures[step] = held.sum(), failed.sum(), lost.sum(), *provisions, rwa.sum()

            at_risk = now.ead * (np.minimum(now.periods(year), 1) if self._runs_off else 1)
            failed = at_risk * (weights @ curves.defaults[:, step, 0])
            lost = at_risk * (weights @ curves.losses[:, step, 0])
            lost = np.where(np.isnan(loans.lgd), lost, failed * loans.lgd)
            progress(step / horizon)
        return figures
