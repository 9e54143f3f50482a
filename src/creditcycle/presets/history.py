"""What the preset reads of the defaults' history."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtrc, logit

from creditcycle.data import Panel
from creditcycle.data.rows import numbered
from creditcycle.design.tables import default_counts

_SEASONAL = 0.01  # the p-value under which seasons are believed


@dataclass(frozen=True)
class DefaultHistory:
    rows: pd.DataFrame  # `period`, the attributes, `exposures` and `defaults`
    periods: range
    year: int

    @classmethod
    def of(cls, panel: Panel, block: str, periods: range) -> "DefaultHistory":
        return cls(default_counts(panel, block, periods), periods, panel.frequency.per_year)

    def log_odds(self, window: int) -> pd.Series:
        """Of all the cells' rate over the `window` periods that end in each; NaN where unknown."""
        place, count = self.rows["period"].to_numpy() - self.periods.start, len(self.periods)
        defaults, exposures = (
            np.convolve(np.bincount(place, self.rows[name], count), np.ones(window))[:count]
            for name in ("defaults", "exposures")
        )
        known = (np.bincount(place, minlength=count) > 0) & (exposures > 0)
        rates = defaults / np.where(known, exposures, np.nan)
        least = rates[rates > 0].min() / 2 if (rates > 0).any() else 1e-6
        return pd.Series(logit(rates.clip(least, 1 - 1e-6)), self.periods)

    def is_seasonal(self) -> bool:
        """By an F test of the changes from period to period, which the cycle hardly moves."""
        if self.year == 1:
            return False
        changes = np.diff(self.log_odds(1).to_numpy())
        season = np.flatnonzero(~np.isnan(changes)) % self.year
        if len(changes := changes[~np.isnan(changes)]) < 3 * self.year:
            return False
        means = np.bincount(season, changes)[season] / np.bincount(season)[season]
        between, within = np.sum((means - changes.mean()) ** 2), np.sum((changes - means) ** 2)
        freedom = self.year - 1, len(changes) - self.year
        ratio = between / freedom[0] / max(within / freedom[1], 1e-300)
        return bool(fdtrc(*freedom, ratio) < _SEASONAL)

    def years_with_defaults(self, by: list[str]) -> float:
        """In the median cell."""
        rows, years = self.rows, self.rows["period"].to_numpy() // self.year
        if rows.empty:
            return np.nan if by else 0.0
        cell = numbered(np.zeros(len(rows)), *(pd.factorize(rows[name])[0] for name in by))[0]
        cell_year, example = numbered(cell, years)
        has_defaults = np.bincount(cell_year, rows["defaults"].to_numpy()) > 0
        return float(np.median(np.bincount(cell[example], has_defaults)))
