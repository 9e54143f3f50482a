"""Default counts whose PD is beta distributed in each cell and period, about logistic(signal).

shape: (precision), the beta's a + b. Two obligors of a cell have a default correlation of
1 / (1 + precision) given the signal.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaln, digamma, expit, gammaln, log_expit, zeta

from creditcycle.families import beta
from creditcycle.families.family import CountFamily, DefaultFamily, Terms, binomial_tail
from creditcycle.records import Floats, Indices

PRECISION: dict[str, Any] = {"role": "precision", "lower": 0.1, "upper": 1e7}
MOST_PRECISE = 1e9  # beyond it, differences of log Γ are rounding
_TINY = 1e-300
# The trapezoid rule in t, for log-odds that lie sinh(t) standard deviations from their mode.
_NODES = np.linspace(-3.5, 3.5, 41)


class BetaVariation(CountFamily):
    """A cell's obligors share a beta distributed PD, whose precision is the last parameter."""

    shares_variation = True

    def draw_pd(self, rng: np.random.Generator, pds: Floats, shape: Floats) -> Floats:
        """A cell's PDs are one Dirichlet process, read at their means. Each is then beta
        distributed about its own mean, and is a beta share of the next riskier one."""
        gaps = -np.diff(pds, axis=0, prepend=1.0)
        a, b = (np.maximum(shape[..., -1] * each, _TINY) for each in (pds, gaps))
        return np.cumprod(rng.beta(a, b), axis=0, dtype=np.float64)

    def pd_variance(self, pd: Floats, shape: Floats) -> Floats:
        return pd * (1 - pd) / (1 + shape[..., -1])

    def tail(self, count: ArrayLike, firms: ArrayLike, pd: Floats, excess: ArrayLike) -> Floats:
        """More than `count` fail if the PD exceeds the next one of the firms' ordered uniforms.
        Both are beta distributed, and the integral is over the narrower."""
        a, b = _matched(firms, pd, excess)
        rest = np.subtract(firms, count)
        c, d = np.maximum(np.add(count, 1), 1), np.where(rest > 0, rest, 1)
        # The PD exceeds the uniform just as 1 − the uniform exceeds 1 − the PD.
        narrow = zeta(2, a) + zeta(2, b) < zeta(2, c) + zeta(2, d)
        pairs = ((a, d), (b, c), (c, b), (d, a))
        tail = _exceeds(*(np.where(narrow, x, y) for x, y in pairs))
        inside = (np.asarray(count) >= 0) & (rest > 0) & (np.asarray(excess) > 0)
        return np.where(inside, tail, binomial_tail(count, firms, pd))

    def log_chance(
        self, count: float, firms: float, pd: Floats, excess: Floats, least_variance: float
    ) -> Floats:
        variance = firms * pd * (1 - pd)
        a, b = _matched(firms, pd, np.maximum(excess, least_variance * variance**2 - variance))
        choices = -np.log1p(firms) - betaln(count + 1, firms - count + 1)
        return choices + _log_ratio(a, b, count, firms)


class BetaBinomial(BetaVariation, DefaultFamily):
    name = "beta_binomial"

    def terms(self, signal: Floats, shape: Floats, data: Floats, observed: bool = False) -> Terms:
        exposures, defaults, choices = np.moveaxis(data, -1, 0)
        shape = np.minimum(shape, MOST_PRECISE)
        (a, b), precision = beta.shapes(signal, shape), shape[..., 0]
        failed, survived = a + defaults, b + (exposures - defaults)
        slope = a * b / precision  # of a in the signal
        score = slope * ((digamma(failed) - digamma(a)) - (digamma(survived) - digamma(b)))
        if observed:  # ζ(2, x) is the trigamma function
            bend = (zeta(2, a) - zeta(2, failed)) + (zeta(2, b) - zeta(2, survived))
            curvature = slope**2 * bend - score * (b - a) / precision
        else:
            curvature = information_weight(slope, precision, exposures) * slope / precision
        return Terms(choices + _log_ratio(a, b, defaults, exposures), score, curvature)

    def pooled(self, data: Floats, group: Indices, groups: int) -> tuple[Floats, Floats]:
        precision = first_precision(data[:, 0])
        return super().pooled(data, group, groups)[0], np.full((groups, 1), precision)

    def shape_names(self, block: str, group: str, ratings: Sequence[str]) -> list[str]:
        return [f"{block}.precision"]

    def shape_fields(
        self, data: Floats, group: Indices, groups: Sequence[str]
    ) -> list[dict[str, Any]]:
        return [PRECISION] * len(groups)


def first_precision(firms: Floats) -> float:
    """A start that doubles a typical row's variance, where the likelihood is far from flat."""
    return float(np.clip(np.median(firms), 10.0, PRECISION["upper"] / 10))


def information_weight(size: Floats, precision: Floats, firms: Floats) -> Floats:
    """Fisher's information over that of one firm, where `size` is precision × p × (1 − p).

    It is a sum over all counts, so this approximates it. The quasi-likelihood's is right for one
    firm or a large size. As the size goes to 0, Fisher's is 1 + g times that. The damping joins the
    two limits.
    """
    quasi = firms * (precision + 1) / (precision + firms)
    x = np.maximum((firms - 1) / (precision + 1), 1e-9)
    g = np.log1p(x) * (1 + 1 / x) - 1
    return quasi * (1 + g / (1 + g * size * (2 + 2 / x - 1 / (1 + size))))


def log_rising(x: Floats, count: Floats | float) -> Floats:
    return gammaln(x + count) - gammaln(x)


def _log_ratio(a: Floats, b: Floats, defaults: Floats | float, firms: Floats | float) -> Floats:
    """log E[PD^defaults (1 − PD)^survivors]."""
    return log_rising(a, defaults) + log_rising(b, firms - defaults) - log_rising(a + b, firms)


def _matched(firms: ArrayLike, pd: Floats, excess: ArrayLike) -> tuple[Floats, Floats]:
    """The a and b that give a count that mean PD and that variance beyond the binomial's."""
    pd = np.clip(pd, 1e-100, 1 - 1e-16)
    firms, excess = np.asarray(firms, float), np.asarray(excess, float)
    most = firms * (firms - 1) * pd * (1 - pd)
    correlation = np.clip(excess / np.where(most > 0, most, np.inf), 1e-11, 1 - 1e-9)
    return pd * (1 / correlation - 1), (1 - pd) * (1 / correlation - 1)


def _exceeds(a: Floats, b: Floats, c: Floats, d: Floats) -> Floats:
    """P(Beta(a, b) > Beta(c, d)), by quadrature over the log-odds of the first."""
    mode, deviation = np.log(a / b), np.sqrt(zeta(2, a) + zeta(2, b))
    peak = a * log_expit(mode) + b * log_expit(-mode)
    total, mass = np.zeros((2, *a.shape))
    for t in _NODES:
        x = mode + deviation * np.sinh(t)
        weight = np.cosh(t) * np.exp(a * log_expit(x) + b * log_expit(-x) - peak)
        # Near 1 the distribution function is read from the other end, as expit(x) would round to 1.
        low = x < 0
        near = betainc(np.where(low, c, d), np.where(low, d, c), expit(-np.abs(x)))
        below = np.where(low, near, 1 - near)
        total, mass = total + weight * below, mass + weight
    return total / mass
