"""Why provisions changed between two runs.

The loans that both runs have are valued again and again, each time with one more of the later run's
inputs. A cause's change is what its input adds to the valuation before it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from creditcycle.data.tapes.portfolio import Portfolio
from creditcycle.errors import InputError, Notice
from creditcycle.model import Model, fitted_of
from creditcycle.records import Floats, Mask
from creditcycle.risk.forecasts.expectations import Risks
from creditcycle.risk.holdings import Holdings, map_portfolio
from creditcycle.risk.path_cache import Futures
from creditcycle.risk.provisions.curves import Curves, by_period
from creditcycle.risk.provisions.explanations import CAUSES
from creditcycle.risk.provisions.loans import Loans, own_pds
from creditcycle.risk.provisions.record import ProvisionRun
from creditcycle.risk.provisions.scenarios import View, views_of
from creditcycle.risk.provisions.staging import Staging, read_tape
from creditcycle.risk.provisions.tables import texts
from creditcycle.risk.provisions.valuation import applying, loan_losses
from creditcycle.work import Progress

_TERMS_OF = {
    "balances": ("drawn", "undrawn"),
    "time": ("years",),
    "terms": ("lgd", "ccf", "effective_rate", "amortisation", "prepayment_rate"),
}
_ROUNDING, _INTERPOLATION = 1e-12, 1e-5  # as shares of a provision


@dataclass(frozen=True)
class Book:
    portfolio: Portfolio
    holdings: Holdings
    loans: Loans


@dataclass(frozen=True)
class _Basis:
    """What loans are valued on, besides their terms. The whole portfolio is placed, as it was in
    its run, so that both interpolate between the same nodes."""

    model: Model
    portfolio: Portfolio
    holdings: Holdings
    rows: np.ndarray  # of the loans that both runs have
    views: list[View]
    curves: Curves

    @classmethod
    def of(
        cls,
        model: Model,
        portfolio: Portfolio,
        rows: np.ndarray,
        views: list[View],
        years: float,
        holdings: Holdings | None = None,
    ) -> "_Basis":
        fitted = fitted_of(model)
        holdings = holdings or map_portfolio(fitted, portfolio, needs_lgd=False)
        risks = Risks(holdings.placement)
        horizon = int(np.ceil(years * fitted.design.frequency.per_year - 1e-3))
        found = [by_period(risks, Futures(fitted, view.request, horizon)) for view in views]
        curves = Curves.by_scenario(risks, found).take(rows)
        return cls(model, portfolio, holdings, rows, views, curves)

    def value(self, loans: Loans, standard: str, chosen: Mask) -> Floats:
        # Each scenario by itself, as in a run: the LGD in stage 3 is not linear in the curves.
        curves, weights = self.curves.take(chosen), np.array([view.weight for view in self.views])
        loans, year = loans.take(chosen), self.model.panel.frequency.per_year
        return applying(loan_losses(loans, curves, year), loans.takes_lifetime(standard)) @ weights


class _Walk:
    """From the earlier run's inputs to the later one's."""

    def __init__(
        self, earlier: ProvisionRun, later: ProvisionRun, closing: Book, pairs: np.ndarray
    ) -> None:
        self._earlier, self._later, self._closing, self._rows = earlier, later, closing, pairs[1]
        holdings, loans, _ = read_tape(
            fitted_of(earlier.model), earlier.portfolio, earlier.request.staging or Staging()
        )
        self._years = max(loans.years.max(), closing.loans.years.max(), 1)
        self._loans, self._target = (
            replace(own, stage=run.loans["stage"].to_numpy(float)).take(rows)
            for own, run, rows in zip((loans, closing.loans), (earlier, later), pairs, strict=True)
        )
        self._crosses = (self._loans.stage == 3) != (self._target.stage == 3)
        self._all = np.ones(len(self._rows), bool)
        views = views_of(earlier.request)
        self._basis = _Basis.of(
            earlier.model, earlier.portfolio, pairs[0], views, self._years, holdings
        )
        self._values = self._basis.value(self._loans, earlier.request.standard, self._all)
        # Today's scenarios on the earlier run's draws.
        draws = earlier.request.model_dump(include={"paths", "seed", "parameters"})
        self._views = views_of(later.request.model_copy(update=draws))
        self.warnings: list[Notice] = []

    def changes(self, progress: Progress) -> dict[str, Floats]:
        """Each loan's, for every cause that has a step."""
        steps: dict[str, Callable[[], None]] = {
            **{cause: partial(self._terms, names) for cause, names in _TERMS_OF.items()},
            "ratings": self._ratings,
            "stage_transfers": self._stages,
            "new_data": self._data,
            "scenarios": self._scenarios,
            "weights": self._weights,
            "model": self._model,
        }
        changes = {}
        for cause, step in steps.items():
            before = self._values.copy()
            try:
                step()
            except InputError as error:
                into = "settings" if cause == "model" else "model"
                message = f"The movement counts `{cause}` under `{into}`. On its own: {error}"
                self.warnings.append(Notice("movement_merged", message))
            changes[cause] = self._values - before
            progress(len(changes) / len(steps))
        return changes

    def _revalue(self, chosen: Mask) -> None:
        if chosen.any():
            standard = self._earlier.request.standard
            self._values[chosen] = self._basis.value(self._loans, standard, chosen)

    def _terms(self, names: tuple[str, ...]) -> None:
        changed = ~self._all
        for name in names:
            old, new = getattr(self._loans, name), getattr(self._target, name)
            if name == "years":
                new = np.where(self._crosses, old, new)
            if name == "lgd" and "lgd" not in fitted_of(self._basis.model).design.blocks:
                new = np.where(np.isnan(new), old, new)  # only today's model has one to give
            changed |= _differ(old, new)
            self._loans = replace(self._loans, **{name: new})
        self._revalue(changed)

    def _ratings(self) -> None:
        old = self._basis
        holdings = map_portfolio(fitted_of(old.model), self._closing.portfolio, needs_lgd=False)
        changed = _differ(own_pds(old.holdings)[old.rows], own_pds(holdings)[self._rows])
        was, now = old.holdings.placement, holdings.placement
        for name in now.cells:
            codes = pd.factorize(pd.concat([was.cells[name], now.cells[name]]))[0]
            changed |= codes[was.cell[old.rows]] != codes[len(was.cells) + now.cell[self._rows]]
        if changed.any():
            self._basis = _Basis.of(
                old.model, self._closing.portfolio, self._rows, old.views, self._years, holdings
            )
            self._revalue(changed & ~self._crosses)

    def _stages(self) -> None:
        changed = self._loans.stage != self._target.stage
        self._loans = replace(self._loans, stage=self._target.stage, years=self._target.years)
        self._revalue(changed)

    def _data(self) -> None:
        old, new = self._basis, self._later.model
        if _data_of(old.model) != _data_of(new):
            stored = fitted_of(old.model).stored.at(new.last_period)
            model = Model.from_dict(stored.model_dump(mode="json"), new.panel)
            today = new.panel.frequency.parse(new.last_period)
            views = [view.after(today) for view in old.views]
            self._rebase(_Basis.of(model, old.portfolio, old.rows, views, self._years))

    def _scenarios(self) -> None:
        old, views = self._basis, self._views
        by_name = {view.name: view for view in views}
        if by_name.keys() == {view.name for view in old.views}:
            views = [replace(by_name[view.name], weight=view.weight) for view in old.views]
        if not _agree(old.views, views):
            self._rebase(
                _Basis.of(old.model, old.portfolio, old.rows, views, self._years, old.holdings)
            )

    def _weights(self) -> None:
        old, weights = self._basis, {view.name: view.weight for view in self._views}
        if weights.keys() == {view.name for view in old.views}:
            views = [replace(view, weight=weights[view.name]) for view in old.views]
            if not _agree(old.views, views):
                self._rebase(replace(old, views=views))

    def _model(self) -> None:
        model, book = self._later.model, self._closing
        # As plain data: documents that have cached arrays cannot be compared.
        before, after = (fitted_of(each).stored.model_dump() for each in (self._basis.model, model))
        if self.warnings or before != after:
            self._loans = self._target
            self._rebase(
                _Basis.of(
                    model, book.portfolio, self._rows, self._views, self._years, book.holdings
                )
            )

    def _rebase(self, basis: _Basis) -> None:
        self._basis = basis
        self._revalue(self._all)


def since(
    earlier: ProvisionRun, later: ProvisionRun, closing: Book, progress: Progress
) -> tuple[dict[str, Any], list[Notice]]:
    """The details `opening`, `movement`, `movement_by_segment` and `stage_matrix`."""
    pairs, warnings = _pairs(earlier.portfolio, later.portfolio)
    old, new = earlier.loans, later.loans
    gone, added = old.drop(index=pairs[0]), new.drop(index=pairs[1])
    was, now = (run.iloc[rows] for run, rows in zip((old, new), pairs, strict=True))
    changes = {}
    if len(now):
        walk = _Walk(earlier, later, closing, pairs)
        changes = walk.changes(progress)
        warnings += walk.warnings
    _add_rest(changes, was["ecl"].to_numpy(), now["ecl"].to_numpy())

    def by_segment(values: Any, loans: pd.DataFrame) -> pd.Series:
        return pd.Series(values, loans.index).groupby(loans["segment"], dropna=False).sum()

    sums = {"new_loans": by_segment(added["ecl"], added), "repaid": by_segment(-gone["ecl"], gone)}
    sums |= {cause: by_segment(values, now) for cause, values in changes.items()}
    table = pd.DataFrame(sums).reindex(columns=list(CAUSES)).fillna(0.0)
    moved = by_segment(was["ecl"].to_numpy(), now).sub(by_segment(was["ecl"], was), fill_value=0)
    segments = table.join(moved.rename("reclassified"), how="outer").fillna(0.0)
    return {
        "opening": {"last_period": earlier.model.last_period, **earlier.details["total"]},
        "movement": table.sum().rename_axis("cause").rename("change").reset_index(),
        "movement_by_segment": segments.rename_axis(index="segment", columns="cause")
        .stack()
        .rename("change")
        .reset_index(),
        "stage_matrix": _stage_matrix(was, now, gone, added),
    }, warnings


def _add_rest(changes: dict[str, Floats], opening: Floats, closing: Floats) -> None:
    """What no step explains is due to the settings. But each portfolio has its own nodes to
    interpolate between, and that slight error goes with the largest cause."""
    rest, scale = closing - opening - sum(changes.values()), closing + opening
    moved = {cause: np.abs(values).sum() for cause, values in changes.items() if values.any()}
    is_slight = np.abs(rest) <= (_INTERPOLATION if moved else _ROUNDING) * scale
    if moved:
        changes[max(moved, key=moved.__getitem__)] += rest * is_slight
    changes["settings"] = np.where(is_slight, 0.0, rest)


def _pairs(earlier: Portfolio, later: Portfolio) -> tuple[np.ndarray, list[Notice]]:
    """(2, the loans that both have) their places in each."""
    old, new = (texts(each.rows, "id") for each in (earlier, later))
    named = old.dropna()
    found = pd.Index(named).get_indexer(pd.Index(new))
    pairs = np.array([named.index.to_numpy()[found[found >= 0]], np.flatnonzero(found >= 0)])
    if not (old.hasnans or new.hasnans) and pairs.size:
        return pairs, []
    message = (
        f"Loans are matched by id, and {pairs.shape[1]:,} were. {old.isna().sum():,} of the "
        f"earlier run's rows and {new.isna().sum():,} of this one's have no id. Those that were "
        "not matched count as repaid and as new."
    )
    return pairs, [Notice("loans_not_matched", message)]


def _stage_matrix(
    was: pd.DataFrame, now: pd.DataFrame, gone: pd.DataFrame, added: pd.DataFrame
) -> pd.DataFrame:
    """A row for each pair of stages, with none for the date at which a loan was not there."""

    def side(loans: pd.DataFrame, stage: str, suffix: str) -> pd.DataFrame:
        names = {"stage": stage, "ead": f"ead{suffix}", "ecl": f"ecl{suffix}", "loans": "loans"}
        return loans[list(names)].rename(columns=names).reset_index(drop=True)

    both = side(was, "from", "_before").drop(columns="loans").join(side(now, "to", ""))
    moves = pd.concat([both, side(gone, "from", "_before"), side(added, "to", "")])
    summed = ["loans", "ead_before", "ead", "ecl_before", "ecl"]
    sums = moves.groupby(["from", "to"], dropna=False)[summed].sum().reset_index()
    return sums.astype({"from": "Int64", "to": "Int64"})


def _differ(old: np.ndarray, new: np.ndarray) -> Mask:
    return np.asarray((old != new) & ~(np.isnan(old) & np.isnan(new)))


def _data_of(model: Model) -> tuple[str, str]:
    return model.last_period, model.panel.digest


def _agree(old: list[View], new: list[View]) -> bool:
    return len(old) == len(new) and all(map(View.is_like, old, new))
