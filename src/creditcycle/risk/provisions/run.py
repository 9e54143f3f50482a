"""A provision run: from a loan tape to stages, provisions, their totals and their movement."""

from dataclasses import replace
from hashlib import sha256
from typing import Any

import numpy as np

from creditcycle.data.tapes.portfolio import Portfolio
from creditcycle.errors import InputError, Notice
from creditcycle.model import Model, fitted_of
from creditcycle.records import Floats
from creditcycle.risk.forecasts.expectations import Risks
from creditcycle.risk.monte_carlo import Figure
from creditcycle.risk.path_cache import drawn
from creditcycle.risk.provisions import movement, tables, valuation
from creditcycle.risk.provisions.curves import Curves
from creditcycle.risk.provisions.loans import Loans
from creditcycle.risk.provisions.record import ProvisionRun
from creditcycle.risk.provisions.request import ProvisionRequest
from creditcycle.risk.provisions.scenarios import Outlook, outlook, read_views, views_of
from creditcycle.risk.provisions.staging import Staging, assign_stages, read_tape
from creditcycle.work import Progress, portion


class Provisioning:
    """Building it checks the tape and the scenarios, and computes little."""

    def __init__(self, model: Model, portfolio: Portfolio, request: ProvisionRequest) -> None:
        self._model, self._portfolio, self._fitted = model, portfolio, fitted_of(model)
        self._year = self._fitted.design.frequency.per_year
        self._rules, self._previous = request.staging or Staging(), request.previous
        self._holdings, self._loans, self._warnings = read_tape(
            self._fitted, portfolio, self._rules
        )
        self._views = read_views(self._fitted, views_of(request))
        self._request = ProvisionRequest.of(
            standard=request.standard,
            staging=self._rules,
            scenarios=[view.as_asked() for view in self._views],
            seed=request.seed,
            **drawn(self._fitted, request),
        )

    def compute(self, progress: Progress) -> ProvisionRun:
        if not isinstance(self._previous, ProvisionRun | None):
            raise InputError(
                "previous must be a ProvisionRun. `ProvisionRun.from_bytes` opens a stored one."
            )
        now, then = self._portfolio.currency, self._previous and self._previous.portfolio.currency
        if now and then and now != then:
            raise InputError(
                f"The previous run is in {then} and this portfolio in {now}, so the movement "
                "between them would mean nothing. Convert the portfolio with `exchange_rates`."
            )
        share = 1.0 if self._previous is None else 0.3
        run = self._value(portion(progress, 0, share))
        if self._previous is None:
            return run
        closing = movement.Book(self._portfolio, self._holdings, self._loans)
        moved, warnings = movement.since(self._previous, run, closing, portion(progress, share, 1))
        return replace(run, details={**run.details, **moved}, warnings=(*run.warnings, *warnings))

    def _value(self, progress: Progress) -> ProvisionRun:
        fitted, holdings, request, year = self._fitted, self._holdings, self._request, self._year
        risks, horizon = Risks(holdings.placement), max(self._loans.horizon(year), year)
        outlooks = []
        for view in self._views:
            outlooks.append(outlook(fitted, risks, view, horizon))
            progress(0.3 * len(outlooks) / len(self._views))
        weights = np.array([view.weight for view in self._views])
        curves = Curves.by_scenario(risks, [each.found for each in outlooks])
        stages = assign_stages(fitted, holdings, risks, curves.mixed(weights), self._rules, request)
        loans = replace(self._loans, stage=stages.stage)
        both = valuation.loan_losses(loans, curves, year, progress=portion(progress, 0.4, 0.7))
        takes_lifetime = loans.takes_lifetime(request.standard)
        losses = valuation.applying(both, takes_lifetime)
        batches = self._totals_by_batch(loans, risks, outlooks, portion(progress, 0.7, 1))

        names = [view.name for view in self._views]
        figures = {"ecl_12_month": both[0] @ weights, "ecl_lifetime": both[1] @ weights}
        figures["ecl"] = losses @ weights
        rows = tables.loan_rows(holdings, loans, stages, figures)
        scenarios = [
            {
                "name": view.name,
                "weight": view.weight,
                "ecl": float(own.sum()),
                "ecl_se": float(Figure.of_batches(totals, ahead.found.groups).se),
                "scenario": ahead.assessment.get("scenario"),
            }
            for view, ahead, own, totals in zip(
                self._views, outlooks, losses.T, batches, strict=True
            )
        ]
        error = float(Figure.of_batches(weights @ batches, outlooks[0].found.groups).se)
        details: dict[str, Any] = {
            "standard": request.standard,
            "last_period": self._model.last_period,
            **drawn(fitted, request),
            "seed": request.seed,
            "staging": self._rules.model_dump(),
            "portfolio_hash": sha256(self._portfolio.to_bytes()).hexdigest(),
            "currency": self._portfolio.currency,
            "total": tables.total(rows) | {"ecl_se": error},
            "stages": tables.totals(rows, ["stage"]),
            "segments": tables.totals(rows, ["segment"]),
            "rules": tables.totals(rows, ["stage", "rule"]),
            "scenarios": scenarios,
            "by_scenario": tables.by_scenario(rows, losses, names),
            **dict.fromkeys(("opening", "movement", "movement_by_segment", "stage_matrix")),
        }
        warnings: list[Notice] = [*self._warnings, *stages.warnings]
        warnings += [warning for each in outlooks for warning in each.warnings]
        if len(names) > 1:
            rows = rows.assign(**{f"ecl[{n}]": own for n, own in zip(names, losses.T, strict=True)})
        return ProvisionRun(
            tables.totals(rows, ["segment", "stage"]),
            details,
            tuple(warnings),
            loans=rows,
            workings=tables.workings(rows, loans, curves.mixed(weights), takes_lifetime, year),
            model=self._model,
            portfolio=self._portfolio,
            request=request,
        )

    def _totals_by_batch(
        self, loans: Loans, risks: Risks, outlooks: list[Outlook], progress: Progress
    ) -> Floats:  # (scenarios, batches)
        curves = [Curves.by_batch(risks, each.found) for each in outlooks]
        takes_lifetime = loans.takes_lifetime(self._request.standard)
        (profile,) = valuation.profiles(loans, curves[0], self._year, [takes_lifetime], progress)
        return np.array(
            [
                valuation.performing_total(profile, own) + valuation.defaulted_total(loans, own)
                for own in curves
            ]
        )
