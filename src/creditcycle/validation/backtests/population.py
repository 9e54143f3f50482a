"""Who is at risk in each period after an origin, judged from the data up to it.

The outcome is the rate of a population that goes on being replenished, so the cells keep their
latest sizes. Under transitions, firms also move between ratings, as far as they did in the sample.
"""

from dataclasses import dataclass

import numpy as np

from creditcycle.design.cells import Cells
from creditcycle.design.sample import Sample
from creditcycle.records import Floats


@dataclass(frozen=True)
class Turnover:
    """Next period's firms = firms + carried × (arrivals − firms) + entry × all the firms.

    A cohort that is followed has `carried` 1. One that is drawn anew each period has 0.
    """

    carried: float
    entry: Floats  # (ratings,) newcomers less withdrawals
    first: Floats  # (groups, ratings, 1) the arrivals of the origin's own period

    @classmethod
    def of(cls, sample: Sample, cells: Cells) -> "Turnover":
        block, n = sample.block("transitions"), len(sample.design.ratings)
        step = block.rows["period"].to_numpy() - sample.periods.start
        firms, arrivals = np.zeros((2, len(sample.periods), n))
        np.add.at(firms, (step, block.group), block.size)
        np.add.at(arrivals, step, block.data[:, :n])
        totals = firms.sum(axis=1, keepdims=True)
        paired = (totals[:-1, 0] > 0) & (totals[1:, 0] > 0)
        moved = (arrivals - firms)[:-1][paired] / totals[:-1][paired]
        changed = np.diff(firms, axis=0)[paired] / totals[:-1][paired]
        carried, entry = 0.0, np.zeros(n)
        if len(moved) > 1:
            centred = moved - moved.mean(axis=0)
            slope = np.sum(centred * changed) / max(np.sum(centred**2), 1e-300)
            carried = float(np.clip(slope, 0, 1))
            # The median is deaf to the period in which a sample of firms was added or dropped.
            entry = np.median(changed - carried * moved, axis=0)

        today = block.rows.assign(count=np.arange(len(step)))[step == len(firms) - 1]
        row = cells.frame.merge(today, how="left", on=list(cells.frame))["count"].to_numpy(float)
        stayers = np.tile(np.eye(n), (len(row) // n, 1)) * cells.size[:, None]
        moves = np.where(
            np.isnan(row)[:, None], stayers, block.data[np.nan_to_num(row).astype(int), :n]
        )
        return cls(carried, entry, moves.reshape(-1, n, n).sum(axis=1)[..., None])

    def next(self, firms: Floats, arrivals: Floats) -> Floats:  # each (groups, ratings, paths)
        entrants = self.entry[:, None] * firms.sum(axis=1, keepdims=True)
        return np.maximum(firms + self.carried * (arrivals - firms) + entrants, 0.0)
