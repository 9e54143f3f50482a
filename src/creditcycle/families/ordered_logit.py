"""Rating transitions (migration paper, equations 13 to 19).

data: the firms that end in each of n ratings, best first, and then in default.
shape: n rising cut-offs c, with P(rating j or better) = logistic(c_j − signal).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit, logit

from creditcycle.families.family import CountFamily, FittedFamily, Terms
from creditcycle.records import Floats, Indices, Mask

IMAGINED = 0.5
"""The observation that events which never occur share, as under Jeffreys' prior."""
_LIMIT = 300


class OrderedLogit(CountFamily):
    """Firms move independently given their signal. Other families of transitions extend it: they
    keep its means, and have their own parameters after the cut-offs."""

    name = "ordered_logit"
    observes = "transitions"

    def cutoffs(self, shape: Floats) -> Floats:  # (..., n)
        """With the signal, they give the mean probabilities."""
        return shape

    def draw_moves(self, rng: np.random.Generator, means: Floats, shape: Floats) -> Floats:
        """The probabilities (..., n + 1) that one cell's obligors have in a period."""
        return means / means.sum(axis=-1, keepdims=True)

    def terms(self, signal: Floats, shape: Floats, data: Floats, observed: bool = False) -> Terms:
        cell, upper, lower = intervals(signal, shape)
        slope = upper + lower - 1  # of each log-probability in the signal
        if observed:
            curvature = np.sum(data * (upper * (1 - upper) + lower * (1 - lower)), axis=-1)
        else:
            curvature = data.sum(axis=-1) * np.sum(cell * slope**2, axis=-1)
        return Terms(np.sum(data * np.log(cell), axis=-1), np.sum(data * slope, axis=-1), curvature)

    def draw(self, rng: np.random.Generator, signal: Floats, shape: Floats, size: Floats) -> Floats:
        chances = self.draw_moves(rng, probabilities(signal, self.cutoffs(shape)), shape)
        return rng.multinomial(np.asarray(size, int), chances).astype(float)

    def pooled(self, data: Floats, group: Indices, groups: int) -> tuple[Floats, Floats]:
        """A rating that nobody held takes the nearest one's moves, with the two ratings' places
        swapped so that it too mostly stays."""
        observed = totals(data, group, groups)
        counts, held = observed.copy(), observed.any(axis=1)
        for rating in np.flatnonzero(~held):
            # On a tie take the worse neighbour, which errs towards more defaults.
            nearest = np.where(held, np.abs(np.arange(groups) - rating - 0.1), np.inf).argmin()
            counts[rating] = observed[nearest]
            counts[rating, [rating, nearest]] = observed[nearest, [nearest, rating]]
        empty = counts == 0
        counts += empty * IMAGINED / np.maximum(empty.sum(axis=1, keepdims=True), 1)
        shares = np.cumsum(counts, axis=1) / counts.sum(axis=1, keepdims=True)
        return np.zeros(len(data)), logit(shares[:, :-1])

    def shape_names(self, block: str, group: str, ratings: Sequence[str]) -> list[str]:
        return [f"{block}.cutoff[{group},{rating}]" for rating in ratings]

    def shape_fields(
        self, data: Floats, group: Indices, groups: Sequence[str]
    ) -> list[dict[str, Any]]:
        """The data cannot estimate the cut-offs of a rating that nobody held."""
        pooled = self.cutoffs(self.pooled(data, group, len(groups))[1])
        return [
            {"role": "cutoff", "owner": rating, "fixed": None if k in group else value}
            for k, rating in enumerate(groups)
            for value in pooled[k]
        ]

    def start(self, pooled: Floats, values: Floats, held: Mask) -> Floats:
        """The cut-offs keep their order around the fixed ones."""
        if not held.any():
            return pooled
        return pooled + np.interp(pooled, pooled[held], values[held] - pooled[held])

    def size(self, data: Floats) -> Floats:
        return data.sum(axis=-1)

    def defaults(self, data: Floats) -> Floats:
        return data[..., -1]

    def of_defaults(self, shapes: Floats) -> FittedFamily:
        return FittedFamily("binomial", np.empty((len(shapes), 0)))

    def default_cutoff(self, shape: Floats) -> Floats:
        return self.cutoffs(shape)[..., -1]


def probabilities(signal: Floats, shape: Floats) -> Floats:  # (..., n + 1)
    return intervals(signal, shape)[0]


def totals(data: Floats, group: Indices, groups: int) -> Floats:  # (groups, n + 1)
    """The moves from each rating, summed over the rows."""
    return np.column_stack([np.bincount(group, moves, groups) for moves in data.T])


def intervals(signal: Floats, shape: Floats) -> tuple[Floats, Floats, Floats]:
    """Each destination's probability, and the distribution function above and below it."""
    ends = np.full((*shape.shape[:-1], 1), np.inf)
    cutoffs = np.concatenate([-ends, shape, ends], axis=-1)
    distance = cutoffs - np.clip(signal, -_LIMIT, _LIMIT)[..., None]
    better = expit(distance)
    # As a product, a tiny probability is not the difference of two numbers near 1.
    cell = better[..., 1:] * expit(-distance[..., :-1]) * -np.expm1(-np.diff(cutoffs))
    return cell, better[..., 1:], better[..., :-1]
