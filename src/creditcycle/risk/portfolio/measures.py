"""What the draws of a loss say about its distribution, and how surely."""

from collections.abc import Sequence
from math import floor, log10, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from creditcycle.errors import Notice, listing
from creditcycle.records import Floats, Indices
from creditcycle.risk.monte_carlo import Figure
from creditcycle.severities import Severity

FEW = 100
"""With fewer paths than this behind them, figures and their errors are rough."""
_BINS = 100


def beyond(level: float, paths: int) -> float:
    """How many paths lie beyond a level. Rounding keeps 1,000 × (1 − 0.9) from being 99.99..."""
    count = paths * (1 - level)
    return min(round(count, 6) if count > 0.01 else count, paths - 1e-6)


def rank(level: float, paths: int) -> int:
    """The place, from 0, of the least draw that at least this share of them does not exceed."""
    return paths - 1 - floor(beyond(level, paths))


class Weights(NamedTuple):
    """Of paths that were not drawn as the model has them."""

    values: Floats  # (paths,) with a mean of 1
    strata: Indices  # (paths,) how each was drawn; their numbers were fixed, not left to chance


def effective_size(weights: Floats) -> float:
    """Kish's: the number of equal weights that would give a mean as precise."""
    return float(weights.sum() ** 2 / max(weights @ weights, 1e-300))


class Distribution:
    """The draws (paths,) of one loss. Path k is in group k modulo `groups`."""

    def __init__(self, draws: Floats, groups: int = 1, weights: Weights | None = None) -> None:
        self.draws, self._groups = draws, groups
        self.strata = None if weights is None else weights.strata
        if weights is None:
            self.weights = own = np.ones(len(draws))
            self._ordered = np.sort(draws)
        else:
            order = np.argsort(draws)
            self.weights, own, self._ordered = weights.values, weights.values[order], draws[order]
        # The weight of the ordered draws from each place on, summed from the small far end.
        self._upward = np.append(np.cumsum(own[::-1])[::-1], 0.0)

    def errors(self, values: np.ndarray) -> tuple[float, float]:  # (paths,)
        """The standard error of the values' mean: between paths alone, and with the groups."""
        terms = values
        if self.strata is not None:
            # Scaling the weights to a mean of 1 takes out the part that moves with them.
            squares = self.weights**2
            terms = self.weights * (values - squares @ values / squares.sum())
            means = np.bincount(self.strata, terms) / np.maximum(np.bincount(self.strata), 1)
            terms -= means[self.strata]
        alone = float(Figure.of_batches(terms, 1).se)
        if self._groups == 1:
            return alone, alone
        return alone, float(Figure.of_batches(terms, self._groups).se)

    def mean(self, values: np.ndarray) -> float:  # (paths,)
        return float(np.mean(values if self.strata is None else self.weights * values))

    def moments(self) -> dict[str, float]:
        paths, mean = len(self.draws), self.mean(self.draws)
        squares = (self.draws - mean) ** 2
        std = sqrt(self.mean(squares) * paths / (paths - 1))
        return {
            "mean": mean,
            "mean_se": self.errors(self.draws)[1],
            "std": std,
            "std_se": self.errors(squares)[1] / (2 * std) if std else 0.0,
        }

    def reaches(self, level: float) -> bool:
        """Whether a whole draw lies beyond the level."""
        return self._place(level) < len(self.draws) - 1

    def quantile(self, level: float) -> float:
        return float(self._ordered[self._place(level)])

    def paths_beyond(self, level: float) -> float:
        """Their effective number."""
        if self.strata is None:
            return beyond(level, len(self.draws))
        return effective_size(-np.diff(self._upward[self._place(level) + 1 :]))

    def tail(self, level: float) -> dict[str, float]:
        """The expected shortfall is the mean of the worst share 1 − level, which holds for discrete
        losses too. Its error is that of the mean excess: the quantile's own drops out."""
        names = ("value_at_risk", "value_at_risk_se", "expected_shortfall", "expected_shortfall_se")
        if not self.reaches(level):
            return dict.fromkeys(names, np.nan)
        paths, quantile = len(self.draws), self.quantile(level)
        share, excess = beyond(level, paths) / paths, np.maximum(self.draws - quantile, 0)
        shortfall, error = quantile + self.mean(excess) / share, self._quantile_error(level)
        # Where losses come in steps it does not quite: the true quantile may be a step lower.
        if np.count_nonzero(self.draws == quantile) > 1:
            excess = np.maximum(self.draws - (quantile - error), 0)
        figures = quantile, error, shortfall, self.errors(excess)[1] / share
        return dict(zip(names, figures, strict=True))

    def histogram(self, level: float) -> dict[str, list[float]]:
        """Up to about 100 bins of one round width, each from its edge to just below the next.

        Where the largest draws would squash the rest, one last, wider bin takes them.
        """
        least, most = self._ordered[0], self._ordered[-1]
        span = min(most - least, 2 * (self.quantile(max(level, 0.999)) - least)) or most - least
        span = max(span, 1e-9 * abs(least)) or 1.0
        decade = 10.0 ** floor(log10(span / _BINS))
        width = next(k * decade for k in (1, 2, 5, 10) if k * decade * _BINS >= span * (1 - 1e-9))
        top = min(most, least + span)
        edges = np.arange(floor(least / width), floor(top / width) + 2) * width
        edges[0] = min(edges[0], least)
        if most >= edges[-1]:
            edges = np.append(edges, (floor(most / width) + 1.5) * width)
        upward = self._upward[np.searchsorted(self._ordered, edges)]
        return {
            "edges": edges.tolist(),
            "counts": np.diff(-np.rint(upward).astype(int)).tolist(),
            "shares": (np.abs(np.diff(upward)) / len(self.draws)).tolist(),
        }

    def _place(self, level: float) -> int:
        """Of the least draw that at least this share of the weight does not exceed."""
        count = beyond(level, len(self.draws))
        return len(self.draws) - int(np.searchsorted(self._upward[:0:-1], count, "right"))

    def _quantile_error(self, level: float) -> float:
        """Maritz and Jarrett's: the bootstrap's standard deviation, worked out exactly. It needs no
        density, so it is right where losses come in steps. Weights and groups count as more or
        fewer paths."""
        paths, place = len(self.draws), self._place(level)
        quantile, widening = self._ordered[place], 1.0
        if self._groups > 1 or self.strata is not None:
            # Where losses come in steps, the quantile may be about to move up or down.
            sides = (self.draws > quantile, self.draws >= quantile)
            widening = max(self._widening(side) for side in sides) or 1.0
        above = beyond(level, paths) if self.strata is not None else paths - place
        above, below = above / widening**2, (paths + 1 - above) / widening**2
        total = above + below
        reach = paths * (10 + 8 * sqrt(above * below / total)) / total
        bounds = paths * above / total + np.array([reach, -reach])
        first, end = paths + 1 - np.searchsorted(self._upward[::-1], bounds)
        first, end = max(min(first - 1, place - 1), 0), min(max(end, place + 2), paths)
        shares = np.minimum(self._upward[first : end + 1] / paths, 1)
        weights = -np.diff(betainc(above, below, shares))
        near = self._ordered[first:end] - quantile
        return sqrt(np.average((near - np.average(near, weights=weights)) ** 2, weights=weights))

    def _widening(self, event: np.ndarray) -> float:
        """The error of its probability, over what as many plain, independent paths would give."""
        share = self.mean(event)
        plain = sqrt(max(share * (1 - share), 0) / (len(event) - 1))
        return self.errors(event)[1] / plain if plain > 0 and not event.all() else 0.0


def thin_tails(
    levels: tuple[float, ...], paths: int, counts: Sequence[float] | None = None
) -> list[Notice]:
    """`counts` are the effective numbers of weighted paths beyond the levels."""
    notices = []
    for k, level in enumerate(levels):
        count = beyond(level, paths) if counts is None else counts[k]
        cure = f"{FEW} would take {round(FEW / (1 - level)):,} paths."
        message = (
            f"Only {count:.3g} of the {paths:,} paths lie beyond the level {level}, so "
            + ("it has no figures" if count < 1 else "its figures and their errors are rough")
            + f". {cure if counts is None else 'That number allows for their unequal weights.'}"
        )
        if count < FEW:
            severity: Severity = "caution" if count < FEW / 10 else "info"
            notices.append(Notice("few_tail_paths", message, severity))
    return notices


def rare_losses(horizons: tuple[int, ...], draws: Floats) -> list[Notice]:  # (horizons, paths)
    rare = np.array(horizons)[np.count_nonzero(draws, axis=1) < FEW]
    message = (
        f"At the horizons {listing(rare)}, fewer than {FEW} paths have any loss, so the figures "
        "and their standard errors are rough. A zero may hide a rarer loss."
    )
    return [Notice("few_losses", message)] if len(rare) else []
