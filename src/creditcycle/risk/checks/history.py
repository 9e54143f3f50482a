"""The default rates that the model has seen, year by year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from creditcycle.design.tables import default_counts
from creditcycle.model import Fitted
from creditcycle.model.cache import cached
from creditcycle.records import Floats
from creditcycle.risk.checks.pilot import universe_of


@dataclass(frozen=True)
class ObservedRates:
    """Of the pilot's groups. A year is any run of periods that long."""

    exposures: Floats  # (groups, periods)
    defaults: Floats  # (groups, periods)
    year: int
    counts_firms: bool

    @property
    def years(self) -> Floats:  # (groups,) with data
        return np.count_nonzero(self.exposures, axis=1) / self.year

    def sums(self, values: Floats, length: int | None = None) -> Floats:  # (..., periods)
        """Over the year, or the `length`, that ends in each period."""
        totals, length = np.cumsum(values, axis=-1), length or self.year
        totals[..., length:] = totals[..., length:] - totals[..., :-length]
        return np.maximum(totals, 0)

    def annual(self, defaults: Floats, exposures: Floats) -> Floats:
        """NaN where there are no exposures."""
        rate = defaults / np.where(exposures > 0, exposures, np.nan)
        return 1 - (1 - np.clip(rate, 0, 1)) ** self.year

    def yearly(self, values: Floats) -> Floats:  # (groups, periods)
        """The sums of the years that have data for over half their periods, and else 0."""
        return self.sums(values) * (self.sums((self.exposures > 0).astype(float)) > self.year / 2)

    @property
    def rates(self) -> Floats:  # (groups, periods)
        return self.annual(self.yearly(self.defaults), self.yearly(self.exposures))

    @property
    def mean(self) -> Floats:  # (groups,)
        return self.annual(self.defaults.sum(axis=1), self.exposures.sum(axis=1))

    def at_least(self, defaults: Floats) -> Floats:
        """Two standard deviations of chance under a count."""
        return np.maximum(defaults - 2 * np.sqrt(defaults) * self.counts_firms, 0)

    def at_most(self, defaults: Floats) -> Floats:
        return defaults + (2 * np.sqrt(defaults) + 1) * self.counts_firms

    def surprises(self) -> tuple[Floats, Floats]:  # each (periods,)
        """All groups' defaults in each year over what their mean rates would give, and the same
        for the latest quarter or year, whichever is the worse. The first is the least that chance
        allows, and the second the most."""
        usual = self.defaults.sum(axis=1) / np.maximum(self.exposures.sum(axis=1), 1e-300)
        due, seen = usual @ self.exposures, self.defaults.sum(axis=0)
        whole = self.sums(1.0 * (due > 0)) > self.year / 2

        def expected(length: int) -> Floats:
            return np.where(whole & (self.sums(due, length) > 0), self.sums(due, length), np.nan)

        year, quarter = self.year, max(self.year // 4, 1)
        latest = np.fmax(
            self.at_most(self.sums(seen)) / expected(year),
            self.sums(seen, quarter) / expected(quarter),
        )
        return self.at_least(self.sums(seen)) / expected(year), latest


def history_of(fitted: Fitted) -> ObservedRates:
    return cached(fitted, "default history", lambda: _history(fitted))


def _history(fitted: Fitted) -> ObservedRates:
    block, periods, groups = fitted.pd_block, fitted.sample.periods, universe_of(fitted).groups
    rows = default_counts(fitted.sample.setting.panel, block, periods)
    group = np.zeros(len(rows), int)
    if len(groups.columns):
        own = pd.MultiIndex.from_frame(rows[groups.columns])
        group = pd.MultiIndex.from_frame(groups).get_indexer(own)
    place = (group * len(periods) + rows["period"].to_numpy() - periods.start)[group >= 0]
    exposures, defaults = (
        np.bincount(place, rows[name].to_numpy()[group >= 0], len(groups) * len(periods))
        .reshape(len(groups), -1)
        .clip(min=0)
        for name in ("exposures", "defaults")
    )
    design = fitted.design
    return ObservedRates(exposures, defaults, design.frequency.per_year, design.counts_defaults)
