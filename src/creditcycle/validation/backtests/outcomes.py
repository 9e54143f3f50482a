"""What happened: each group's defaults by period, and its default rate over a horizon."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from creditcycle.data import Panel
from creditcycle.design.tables import default_counts
from creditcycle.records import Floats
from creditcycle.validation.groups import Groups


def all_counts(panel: Panel, table: str) -> pd.DataFrame:
    """`period`, the attributes, `exposures` and `defaults`, of every period. Net recoveries are
    negative defaults."""
    period = panel.frame(table)["period"].to_numpy()
    return default_counts(panel, table, range(period.min(), period.max() + 1), net=True)


@dataclass(frozen=True)
class Outcomes:
    periods: range
    exposures: Floats  # (periods, groups)
    defaults: Floats  # (periods, groups)

    @classmethod
    def of(cls, counts: pd.DataFrame, groups: Groups, periods: range) -> "Outcomes":
        group, row = groups.members(counts).nonzero()
        step = counts["period"].to_numpy()[row] - periods.start
        inside = (step >= 0) & (step < len(periods))
        row, place = row[inside], (step * len(groups) + group)[inside]
        exposures, defaults = (
            np.bincount(place, counts[column].to_numpy()[row], len(periods) * len(groups))
            .astype(float)
            .reshape(len(periods), len(groups))
            for column in ("exposures", "defaults")
        )
        return cls(periods, exposures, defaults)

    def rates(self, horizon: int) -> Floats:  # (periods, groups)
        """1 − Π (1 − defaults / exposures) over the `horizon` periods that end in each period.

        It is NaN where one of them has no exposures, and 0 where recoveries outweigh the losses.
        """
        survival = 1 - self.defaults / np.where(self.exposures > 0, self.exposures, np.nan)
        padded = np.pad(survival, ((horizon - 1, 0), (0, 0)), constant_values=np.nan)
        return np.maximum(1 - sliding_window_view(padded, horizon, axis=0).prod(axis=-1), 0.0)
