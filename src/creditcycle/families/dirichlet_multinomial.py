"""Transitions whose probabilities are Dirichlet distributed in each cell and period, about the
ordered logit's.

shape: the cut-offs, and then the precision, the sum of the Dirichlet's parameters. The number of
firms that make any set of moves, such as defaults, is beta-binomial with that precision.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import digamma, zeta

from creditcycle.families import ordered_logit
from creditcycle.families.beta_binomial import (
    MOST_PRECISE,
    PRECISION,
    BetaVariation,
    first_precision,
    information_weight,
    log_rising,
)
from creditcycle.families.family import FittedFamily, Terms
from creditcycle.families.ordered_logit import OrderedLogit
from creditcycle.records import Floats, Indices, Mask

_LEAST_MASS = 1e-90  # its inverse cube is finite


class DirichletMultinomial(BetaVariation, OrderedLogit):
    name = "dirichlet_multinomial"

    def cutoffs(self, shape: Floats) -> Floats:
        return shape[..., :-1]

    def terms(self, signal: Floats, shape: Floats, data: Floats, observed: bool = False) -> Terms:
        mean, upper, lower = ordered_logit.intervals(signal, self.cutoffs(shape))
        precision, firms = np.minimum(shape[..., -1:], MOST_PRECISE), data.sum(-1, keepdims=True)
        mass, slope = np.maximum(precision * mean, _LEAST_MASS), upper + lower - 1
        first = mass * (digamma(mass + data) - digamma(mass))
        if observed:  # ζ(2, x) is the trigamma function
            second = mass**2 * (zeta(2, mass + data) - zeta(2, mass))
            fall = upper * (1 - upper) + lower * (1 - lower)
            curvature = first * fall - (first + second) * slope**2
        else:
            weight = information_weight(precision * mean * (1 - mean), precision, firms)
            curvature = weight * mean * slope**2
        log_density = log_rising(mass, data).sum(axis=-1) - log_rising(precision, firms)[..., 0]
        return Terms(log_density, np.sum(first * slope, axis=-1), curvature.sum(axis=-1))

    def draw_moves(self, rng: np.random.Generator, means: Floats, shape: Floats) -> Floats:
        # A gamma draw of a small shape underflows, so it is made in logarithms.
        mass = np.maximum(shape[..., -1:] * means, _LEAST_MASS)
        logs = np.log(rng.gamma(mass + 1)) - rng.exponential(size=mass.shape) / mass
        draws = np.exp(logs - logs.max(axis=-1, keepdims=True))
        return draws / draws.sum(axis=-1, keepdims=True)

    def pooled(self, data: Floats, group: Indices, groups: int) -> tuple[Floats, Floats]:
        signal, cutoffs = super().pooled(data, group, groups)
        return signal, np.column_stack([cutoffs, np.full(groups, first_precision(self.size(data)))])

    def shape_names(self, block: str, group: str, ratings: Sequence[str]) -> list[str]:
        return [*super().shape_names(block, group, ratings), f"{block}.precision"]

    def shape_fields(
        self, data: Floats, group: Indices, groups: Sequence[str]
    ) -> list[dict[str, Any]]:
        cutoffs, n = super().shape_fields(data, group, groups), len(groups)
        return [each for k in range(n) for each in (*cutoffs[k * n : (k + 1) * n], PRECISION)]

    def start(self, pooled: Floats, values: Floats, held: Mask) -> Floats:
        return np.append(super().start(pooled[:-1], values[:-1], held[:-1]), pooled[-1])

    def of_defaults(self, shapes: Floats) -> FittedFamily:
        return FittedFamily("beta_binomial", np.ascontiguousarray(shapes[:, -1:]))
