"""The distribution of a group's default rate over the horizon, and what it makes of the outcome.

Where defaults are counted, a rate is scored as a count: that share of the firms which the group had
at the origin. Given its PD over the horizon the outcome follows the model's family, so a forecast
is a mixture over that PD.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from creditcycle.data.rows import numbered
from creditcycle.families.family import CountFamily
from creditcycle.records import Floats
from creditcycle.validation.backtests.distribution import Distribution

_SLICE = 0.5  # its width, in standard deviations of the family's noise
_FIRST_POINTS = np.sinh(np.linspace(-4, 4, 25))  # in standard deviations of the outcome


class Verdict(NamedTuple):
    """One forecast of one group. The fields from `log_score` on need the outcome."""

    forecast: float = np.nan
    forecast_se: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    median: float = np.nan
    log_score: float = np.nan
    log_score_se: float = np.nan
    crps: float = np.nan
    pit: float = np.nan
    p_value: float = np.nan  # of so many defaults or more, with half of the outcome's own chance


class ForecastTarget(NamedTuple):
    firms: float  # at the origin; 1 where defaults are not counted
    step: float  # 1 where they are, else 0
    rate: float  # the outcome, or NaN
    level: float

    @property
    def defaults(self) -> float:
        return float(np.round(self.rate * self.firms)) if self.step else self.rate

    @property
    def shares(self) -> tuple[float, float, float]:
        return (1 - self.level) / 2, (1 + self.level) / 2, 0.5

    @property
    def just_below(self) -> float:
        return self.defaults - max(self.step, 1e-12 * self.defaults, 1e-300)

    @property
    def points(self) -> Floats:
        """Those that a table of the distribution must have."""
        near = [self.just_below, self.defaults, np.floor(self.rate * self.firms) * self.step]
        return np.nan_to_num([0.0, self.firms, *near, near[-1] + 1]).clip(0, self.firms)

    def verdict(self, distribution: Distribution) -> Verdict:
        """The interval has the rates that round to a count of the central interval."""
        low, high, median = (distribution.quantile(share) for share in self.shares)
        verdict = Verdict(
            lower=max((low - self.step / 2) / self.firms, 0.0),
            upper=min((high + self.step / 2) / self.firms, 1.0),
            median=median / self.firms,
        )
        if np.isnan(self.rate):
            return verdict
        at_least = distribution.tail(self.just_below)
        return verdict._replace(
            crps=distribution.crps(self.rate * self.firms) / self.firms,
            pit=1 - at_least,
            p_value=(at_least + distribution.tail(self.defaults)) / 2,
        )


@dataclass(frozen=True)
class _Mixture:
    family: CountFamily
    firms: float
    pds: Floats  # (components,)
    dispersions: Floats  # (components,) the count's variance over the binomial's
    weights: Floats  # (components,)

    @classmethod
    def of(cls, family: CountFamily, firms: float, pds: Floats, dispersions: Floats) -> "_Mixture":
        """Paths that the noise hardly tells apart make a slice, and two components keep its first
        three moments. So the narrower the noise, the nearer this is to a component a path."""
        kind = np.round(2 * np.log2(dispersions))
        # In the arcsine of its root, a rate has the same noise at every PD.
        place = np.floor(2 * np.arcsin(np.sqrt(pds)) * np.sqrt(firms / 2 ** (kind / 2)) / _SLICE)
        own = numbered(place.astype(int), kind.astype(int))[0]
        sizes = np.bincount(own)

        def mean(values: Floats) -> Floats:
            return np.bincount(own, values) / sizes

        centres = mean(pds)
        gaps = pds - centres[own]
        variance = mean(gaps * gaps)
        lean = mean(gaps * gaps * gaps) / np.maximum(2 * variance, 1e-300)
        reach = np.sqrt(variance + lean**2)
        upper = np.divide(reach - lean, 2 * reach, np.ones_like(reach), where=reach > 0)
        weights = np.concatenate([1 - upper, upper]) * np.tile(sizes, 2) / len(pds)
        nodes = np.concatenate([centres + lean - reach, centres + lean + reach]).clip(0, 1)
        used = weights > 0
        return cls(family, firms, nodes[used], np.tile(mean(dispersions), 2)[used], weights[used])

    def tail(self, counts: Floats) -> Floats:
        """The family is asked only of the components whose noise can reach a count."""
        means = self.firms * self.pds
        binomial = means * (1 - self.pds)
        reach = 8.5 * np.sqrt(self.dispersions * binomial) + 24 * self.dispersions
        above = means - reach > counts[:, None]
        count, near = np.nonzero(~above & (means + reach >= counts[:, None]))
        excess = ((self.dispersions - 1) * binomial)[near]
        tails = self.family.tail(counts[count], self.firms, self.pds[near], excess)
        return above @ self.weights + np.bincount(count, self.weights[near] * tails, len(counts))

    def distribution(self, question: ForecastTarget) -> Distribution:
        means = self.firms * self.pds
        mean = self.weights @ means
        variance = self.weights @ ((means - mean) ** 2 + self.dispersions * means * (1 - self.pds))
        points = (mean + np.sqrt(variance) * _FIRST_POINTS).clip(0, self.firms)
        return Distribution.tabulated(
            self.tail, np.concatenate([points, question.points]), question.step, question.shares
        )


def judge_paths(
    family: CountFamily,
    pds: Floats,  # (paths,) over the horizon
    drawn: Floats,  # (paths,) the rates of the defaults that moved those paths, else `pds` again
    variances: Floats,  # (paths,) of the rate given the path; of counts, beyond the binomial's
    question: ForecastTarget,
) -> Verdict:
    paths, mixing = len(pds), np.clip(with_feedback(pds, drawn), 1e-300, 1 - 1e-16)
    unit = variances / np.maximum(pds * (1 - pds), 1e-300)
    if family.counts_firms:
        asked, dispersions = question, 1 + (question.firms - 1) * unit
    else:
        asked, dispersions = question._replace(firms=1.0, step=0.0), unit.clip(1e-11, 1)
    mixture = _Mixture.of(family, asked.firms, mixing, dispersions)
    verdict = asked.verdict(mixture.distribution(asked))._replace(
        forecast=pds.mean(), forecast_se=pds.std(ddof=1) / np.sqrt(paths) if paths > 1 else 0.0
    )
    if np.isnan(question.rate):
        return verdict
    # Among very many defaults the count's probability is too narrow to meet any path, and is
    # widened to a twentieth of the paths' spread.
    excess = (dispersions - 1) * asked.firms * mixing * (1 - mixing)
    chances = family.log_chance(
        asked.defaults, asked.firms, mixing, excess, logit(mixing).var() / 400
    )
    if 0 < asked.defaults < asked.firms:  # a density of rates, where the other models count firms
        chances -= np.log(question.firms / asked.firms)
    mean = _log_mean(chances)
    error = np.exp(chances - mean).std(ddof=1) / np.sqrt(paths) if paths > 1 else 0.0
    return verdict._replace(log_score=mean, log_score_se=error)


def _log_mean(logs: Floats) -> float:
    """SciPy's `logsumexp` takes several times as long."""
    top = logs.max()
    return top + np.log(np.exp(logs - top).mean()) if np.isfinite(top) else top


def with_feedback(pds: Floats, drawn: Floats) -> Floats:  # (paths,)
    """Where defaults move later PDs, the binomial noise e and the PD covary, which adds
    2 Cov(PD, e) to the rate's variance. Moving each PD by λ·e adds as much, and keeps the mean."""
    noise = drawn - pds
    covariance = np.mean((pds - pds.mean()) * noise)
    if not covariance > 0:
        return pds
    # The root in (0, 1) of λ² Var(e) + 2λ Cov = 2 Cov.
    return pds + 2 / (1 + np.sqrt(1 + 2 * noise.var() / covariance)) * noise
