"""A predictive distribution as a table of its tail, and what is read from that table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from creditcycle.records import Floats

_ROUNDS, _MOST_PIECES = 12, 8
_AREA = 1e-3  # of a gap's rectangle under the tail, over half the distribution's mean difference
_CHANCE = 1e-3  # of a gap that holds a quantile


@dataclass(frozen=True)
class Distribution:
    """Of a whole count or of a rate. The tail is linear between the points."""

    points: Floats  # rising, from 0 to the most there can be
    tails: Floats  # the chance of more than each
    step: float  # 1 for a count, 0 for a rate

    @classmethod
    def tabulated(
        cls, tail: Callable[[Floats], Floats], points: Floats, step: float, shares: Sequence[float]
    ) -> "Distribution":
        """Adds points until the CRPS and the quantiles at `shares` are settled."""
        points = np.unique(np.round(points) if step else points)
        tails, wanted = tail(points), 1 - np.array(shares)[:, None]
        for _ in range(_ROUNDS):
            widths, falls = points[1:] - points[:-1], np.abs(tails[1:] - tails[:-1])
            middles = (tails[1:] + tails[:-1]) / 2
            spread = max(widths @ (middles * (1 - middles)), 1e-12 * points[-1])
            pieces = np.ceil(np.sqrt(widths * falls / (_AREA * spread))).clip(1, _MOST_PIECES)
            holds = ((tails[:-1] > wanted) & (wanted >= tails[1:])).any(axis=0)
            pieces[holds & (falls > _CHANCE)] = _MOST_PIECES
            gap, piece = np.nonzero(np.arange(1, _MOST_PIECES) < pieces[:, None])
            new = points[gap] + widths[gap] * (piece + 1) / pieces[gap]
            new = np.round(new) if step else new
            # They rise, so one that is there already equals a neighbour.
            is_inside = (new > points[gap]) & (new < points[gap + 1])
            new = new[is_inside & (np.diff(new, prepend=-1) > 0)]
            if not len(new):
                break
            order = np.argsort(points := np.concatenate([points, new]), kind="stable")
            points, tails = points[order], np.concatenate([tails, tail(new)])[order]
        return cls(points, np.minimum.accumulate(tails.clip(0, 1)), step)

    def tail(self, value: float) -> float:
        return float(np.interp(value, self.points, self.tails, left=1.0))

    def quantile(self, share: float) -> float:
        """The least value that leaves at most 1 − `share` above it."""
        k = int(np.argmax(self.tails <= 1 - share))
        if k == 0:
            return 0.0
        (above, below), (low, high) = self.tails[k - 1 : k + 1], self.points[k - 1 : k + 1]
        value = low + (high - low) * (above - (1 - share)) / (above - below)
        return float(np.ceil(value) if self.step else value)

    def crps(self, outcome: float) -> float:
        """∫ (F(x) − [outcome ≤ x])² dx. The table must have the points on both sides of an outcome
        that is no whole count, and else the outcome itself."""
        nearest = np.floor(outcome) if self.step else outcome
        widths, past = np.diff(self.points), self.points[:-1] >= nearest
        first, rise = 1 - self.tails[:-1] - past, -np.diff(self.tails)
        inner = widths - self.step
        squares = widths * first**2 + inner * rise * (first + rise * (inner / widths + 1) / 6)
        return float(squares.sum() + (outcome - nearest) * (1 - 2 * self.tail(nearest)))
