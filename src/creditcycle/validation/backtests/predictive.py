"""The distribution of a group's default rate over the horizon, and what it makes of the outcome.

A rate is scored as a count: that share of the firms which the group had at the origin. Given its
PD over the horizon the count follows the model's family, so a forecast is a mixture over that PD.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, betaln, logit, logsumexp, ndtr

from creditcycle.families.binomial import Binomial
from creditcycle.families.family import CountFamily
from creditcycle.records import Floats

# Slices of equal width in normal scores, which are thin where the tails need them to be.
_EDGES = np.concatenate([[0.0], ndtr(np.linspace(-4.5, 4.5, 181)), [1.0]])


class Verdict(NamedTuple):
    """One forecast of one group. The fields from `log_score` on need the outcome."""

    forecast: float = np.nan
    forecast_se: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    log_score: float = np.nan
    log_score_se: float = np.nan
    p_value: float = np.nan  # of so many defaults or more, with half of the outcome's own chance


@dataclass(frozen=True)
class _Mixture:
    family: CountFamily
    firms: float
    pds: Floats  # (slices,)
    weights: Floats  # (slices,)
    excess: Floats  # (slices,) the count's variance beyond the binomial's

    def tail(self, count: float) -> float:
        return float(self.weights @ self.family.tail(count, self.firms, self.pds, self.excess))

    def mid_tail(self, count: float) -> float:
        return (self.tail(count - 1) + self.tail(count)) / 2

    def quantile(self, share: float) -> int:
        below, enough = -1, int(self.firms)
        while enough - below > 1:
            middle = (below + enough) // 2
            below, enough = (middle, enough) if self.tail(middle) > 1 - share else (below, middle)
        return enough

    def interval(self, level: float) -> tuple[float, float]:
        """The rates that round to a count of the central interval."""
        low, high = self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)
        return max((low - 0.5) / self.firms, 0.0), min((high + 0.5) / self.firms, 1.0)


def judge_paths(
    family: CountFamily,
    pds: Floats,  # (paths,) over the horizon
    drawn: Floats,  # (paths,) the rates of the defaults that moved those paths, else `pds` again
    variances: Floats,  # (paths,) of the rate, beyond the binomial's
    firms: float,
    count: float,  # the outcome, or NaN
    level: float,
) -> Verdict:
    paths, mixing = len(pds), with_feedback(pds, drawn)
    ends = np.unique(np.round(_EDGES * paths).astype(int))
    order, excess = np.argsort(mixing), firms * max(firms - 1, 0) * variances
    means, slices_excess = (
        np.add.reduceat(x[order], ends[:-1]) / np.diff(ends) for x in (mixing, excess)
    )
    mixture = _Mixture(family, firms, np.minimum(means, 1.0), np.diff(ends) / paths, slices_excess)
    verdict = Verdict(pds.mean(), pds.std(ddof=1) / np.sqrt(paths), *mixture.interval(level))
    if np.isnan(count):
        return verdict
    # Among very many defaults the count's probability is too narrow to meet any path, and is
    # widened to a twentieth of the paths' spread.
    inside = np.clip(mixing, 1e-300, 1 - 1e-16)
    chances = family.log_chance(count, firms, inside, excess, logit(inside).var() / 400)
    mean = logsumexp(chances) - np.log(paths)
    return verdict._replace(
        log_score=mean,
        log_score_se=np.exp(chances - mean).std(ddof=1) / np.sqrt(paths),
        p_value=mixture.mid_tail(count),
    )


def with_feedback(pds: Floats, drawn: Floats) -> Floats:  # (paths,)
    """Where defaults move later PDs, the binomial noise e and the PD covary, which adds
    2 Cov(PD, e) to the rate's variance. Moving each PD by λ·e adds as much, and keeps the mean."""
    noise = drawn - pds
    covariance = np.mean((pds - pds.mean()) * noise)
    if not covariance > 0:
        return pds
    # The root in (0, 1) of λ² Var(e) + 2λ Cov = 2 Cov.
    return pds + 2 / (1 + np.sqrt(1 + 2 * noise.var() / covariance)) * noise


def judge_beta(
    forecast: float, a: float, b: float, firms: float, count: float, level: float
) -> Verdict:
    """For a PD that is beta distributed."""
    pds = betaincinv(a, b, (_EDGES[1:] + _EDGES[:-1]) / 2)
    mixture = _Mixture(Binomial(), firms, pds, np.diff(_EDGES), np.zeros_like(pds))
    verdict = Verdict(forecast, 0.0, *mixture.interval(level))
    if np.isnan(count):
        return verdict
    choices = -np.log1p(firms) - betaln(count + 1, firms - count + 1)
    return verdict._replace(
        log_score=choices + betaln(a + count, b + firms - count) - betaln(a, b),
        log_score_se=0.0,
        p_value=mixture.mid_tail(count),
    )
