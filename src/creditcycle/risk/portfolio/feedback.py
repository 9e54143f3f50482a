"""The two ways for a portfolio to take part in a path: it follows the factors, or drives them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from creditcycle.data.rows import numbered
from creditcycle.data.tapes.portfolio import Portfolio, segments_of
from creditcycle.engines.registry import engine_of
from creditcycle.errors import InputError, LimitError, Notice, listing
from creditcycle.model import Fitted, Future
from creditcycle.records import Floats, Indices
from creditcycle.risk.holdings import Holdings, map_portfolio
from creditcycle.risk.portfolio.book import HAZARD, lay_out
from creditcycle.risk.portfolio.draws import Drawn, Twist, draw
from creditcycle.risk.portfolio.sharing import diversified_away
from creditcycle.simulation.forecast_inputs import Start
from creditcycle.simulation.paths import Paths, RunOff
from creditcycle.spec.fields import Parameters

MAX_EFFORT_A_PATH = 2e7
MAX_ACCOUNT_PERIODS = 10_000
_PILOT_PATHS = 8
_NOT_DRIVEN = Notice(
    "drives_factors_ignored",
    "drives_factors changes nothing here: observations move only the factors of a score-driven "
    "model. The portfolio follows the factors, as it does without it.",
)


@dataclass(frozen=True)
class LossSettings:
    """What a request says about the futures, and about valuing losses on them."""

    steps: int
    seed: int
    start: Start | None
    scenario: pd.DataFrame | None = None
    discount_rate: float = 0.0
    spreads: Mapping[str, float] | None = None
    drives: bool = False
    by_obligor: bool = False  # whether a portfolio that drives must keep them apart
    parameters: Parameters | None = None
    twisted: bool = False  # whether defaults may be
    every_variable: bool = False  # as in `Drivers`

    def discounts(self, fitted: Fitted) -> Floats:  # (steps,)
        years = np.arange(1, self.steps + 1) / fitted.design.frequency.per_year
        return (1.0 + self.discount_rate) ** -years


class LossModel(Protocol):
    """Turns paths into losses. A basis (steps, width, paths) is all that it needs of them."""

    future: Future
    cells: pd.DataFrame  # those that the portfolio has
    run_off: RunOff | None
    effort: float  # the work of `losses` on a path, in units of one default's
    driving: float  # the work that it adds to the simulation of a path's factors
    account: Indices  # for each of the portfolio's rows, its number among the items
    takes_twist: bool
    warnings: tuple[Notice, ...]

    def basis(self, paths: Paths) -> Floats: ...

    def draw(
        self,
        basis: Floats,
        numbers: np.ndarray,  # the paths' places in the run
        horizons: tuple[int, ...],
        *,
        itemised: bool = False,  # up to the last horizon, by account
        twist: Twist | None = None,
    ) -> Drawn: ...


def build_loss_model(fitted: Fitted, portfolio: Portfolio, terms: LossSettings) -> LossModel:
    can_be_driven = all(
        engine_of(own.spec).TRAITS.follows_observations and own.factor_names
        for _, _, own in fitted.members
    )
    kind = EndogenousPortfolio if terms.drives and can_be_driven else ExogenousPortfolio
    return kind(fitted, map_portfolio(fitted, portfolio), terms)


class ExogenousPortfolio:
    """A bank's portfolio, too small to move the factors."""

    def __init__(self, fitted: Fitted, holdings: Holdings, terms: LossSettings) -> None:
        spreads, notices = _spreads(fitted, holdings, terms.spreads)
        self.future = fitted.future(
            terms.steps,
            start=terms.start,
            scenario=terms.scenario,
            parameters=terms.parameters,
            every_variable=terms.every_variable,
        )
        book = self.book = lay_out(
            fitted, self.future, holdings, terms.discounts(fitted), spreads, by_size=terms.twisted
        )
        self.takes_twist = terms.twisted and not book.walks
        self._seed, self.cells = terms.seed, holdings.placement.cells
        self.run_off: RunOff | None = None
        self.effort, self.driving = self._effort(terms.steps), 0.0
        self.account: Indices = np.argsort(book.rows).astype("i4")
        ignored = [_NOT_DRIVEN] if terms.drives else []
        notices += diversified_away(fitted, holdings.placement.cells)
        self.warnings = (*holdings.warnings, *notices, *self.book.warnings, *ignored)

    def basis(self, paths: Paths) -> Floats:
        return paths.drivers

    def draw(
        self,
        basis: Floats,
        numbers: np.ndarray,
        horizons: tuple[int, ...],
        *,
        itemised: bool = False,
        twist: Twist | None = None,
    ) -> Drawn:
        return draw(self.book, basis, numbers, self._seed, horizons, itemised=itemised, twist=twist)

    def _effort(self, steps: int) -> float:
        """What the probabilities cost, and the obligors visited on the first few paths."""
        book, ratings, walks = self.book, self.book.cutoffs.shape[1], self.book.walks
        today = np.concatenate([book.pools[:, 1], book.crowds[:, 1]])
        a_step = np.where(today == HAZARD, 1, ratings**2).sum() / 32
        fixed = len(today) + steps * (a_step + len(book.crowds) * (ratings**2 if walks else 1))
        if fixed > MAX_EFFORT_A_PATH:
            raise LimitError(
                f"The portfolio has {len(today):,} kinds of obligor, which is too many for "
                f"{steps} periods. Round its numeric attributes, or shorten the horizon."
            )
        paths = _PILOT_PATHS if len(book.members) * steps < MAX_EFFORT_A_PATH else 1
        drivers = self.future.paths(self._seed, 0, paths).drivers
        visits = draw(book, drivers, np.arange(paths), self._seed, (steps,)).visits
        a_visit = len(book.rows) / len(book.odds) + steps / (3 if walks else 24)
        return float(fixed + a_visit * visits / paths)


class EndogenousPortfolio:
    """The migration paper's experiment: the portfolio is the rated universe, and runs off. Its
    defaults are drawn with the factors, which leaves only discounting and maturities to do."""

    def __init__(self, fitted: Fitted, holdings: Holdings, terms: LossSettings) -> None:
        checker, placement = holdings.checker(), holdings.placement
        shared = np.bincount(holdings.obligor)[holdings.obligor] > 1
        checker.flag(shared, "obligor", "with drives_factors, an obligor has one facility")
        checker.flag(~np.isnan(placement.shift), "pd", "with drives_factors, PDs are the model's")
        cause = "with drives_factors, no loan may be in default; `where` can leave it out"
        checker.flag(holdings.defaulted, "rating", cause)
        checker.finish()

        label = holdings.obligor if terms.by_obligor else segments_of(holdings.rows)[0]
        periods = np.minimum(holdings.maturity, terms.steps)
        # Too many maturities to keep apart share an account with those that end in their period.
        for ends in (periods, np.ceil(periods)):
            account, first = numbered(label, ends)
            if len(first) * terms.steps <= MAX_ACCOUNT_PERIODS:
                break
        if len(first) * terms.steps > MAX_ACCOUNT_PERIODS:
            raise LimitError(
                f"With drives_factors, {len(first):,} segments, maturities or obligors to keep "
                f"apart times {terms.steps} periods is over the limit of {MAX_ACCOUNT_PERIODS:,}."
            )
        self.account: Indices = account.astype("i4")
        sizes = holdings.amounts + 1e-100
        mean = np.bincount(account, sizes * periods) / np.bincount(account, sizes)
        exposed = np.clip(np.round(mean, 12) - np.arange(terms.steps)[:, None], 0, 1)
        self._weights = terms.discounts(fitted)[:, None] * exposed  # (steps, accounts)

        cells = placement.cells.iloc[placement.cell].dropna(axis=1, how="all")
        self.run_off: RunOff | None = RunOff(
            cells.reset_index(drop=True), holdings.count, holdings.ead, holdings.lgd, self.account
        )
        self.future = fitted.future(
            terms.steps,
            start=terms.start,
            scenario=terms.scenario,
            parameters=terms.parameters,
            run_off=self.run_off,
        )
        kinds = cells.assign(ead=holdings.ead, lgd=holdings.lgd, count=account).drop_duplicates()
        self.effort, self.driving = 0.0, 8.0 * len(kinds) * terms.steps
        self.cells = placement.cells
        self.takes_twist = False  # a shift of the factors reaches its defaults
        self.warnings = (*holdings.warnings, *diversified_away(fitted, placement.cells))

    def basis(self, paths: Paths) -> Floats:
        return paths.losses * self._weights[:, :, None]

    def draw(
        self,
        basis: Floats,
        numbers: np.ndarray,
        horizons: tuple[int, ...],
        *,
        itemised: bool = False,
        twist: Twist | None = None,
    ) -> Drawn:
        losses = np.array([basis[:horizon].sum(axis=(0, 1)) for horizon in horizons])
        steps = horizons[-1] if itemised else 0
        items = basis[:steps].sum(axis=0).T  # (paths, accounts)
        path, account = (each.astype("i4") for each in np.nonzero(items))
        nothing = np.zeros(len(numbers))
        return Drawn(losses, 0, nothing, nothing, path, account, items[path, account])


def _spreads(
    fitted: Fitted, holdings: Holdings, spreads: Mapping[str, float] | None
) -> tuple[Floats, list[Notice]]:
    """The spread of each rating over one period, or none."""
    if spreads is None:
        return np.empty(0), []
    design = fitted.design
    if fitted.pd_block != "transitions":
        raise InputError("spreads need ratings that move, but the model's PDs come from defaults.")
    if set(spreads) != set(design.ratings):
        raise InputError(
            f"spreads must name exactly the ratings {listing(design.ratings, 50)}, and name "
            f"{listing(spreads, 50) or 'none'}."
        )
    own_pd, checker = ~np.isnan(holdings.placement.shift), holdings.checker()
    cause = "spreads need each facility's maturity, in years"
    checker.flag(np.isinf(holdings.at_risk) & ~own_pd, "maturity", cause)
    checker.finish()
    yearly, warnings = np.array([spreads[rating] for rating in design.ratings]), []
    if own_pd.any():
        message = (
            f"{own_pd.sum():,} rows have their own pd, so they do not migrate and are not marked "
            "to market: they lose only by default."
        )
        warnings.append(Notice("not_marked_to_market", message))
    if (np.diff(yearly) < 0).any():
        message = "The spreads do not rise down the rating scale, so some downgrades are gains."
        warnings.append(Notice("spreads_not_rising", message))
    return yearly / design.frequency.per_year, warnings
