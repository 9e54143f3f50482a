"""The built-in benchmarks. Each is as uncertain as its own errors before the origin make it."""

from collections.abc import Mapping

import numpy as np
from scipy.special import betaln, expit, logit

from creditcycle.families.ordered_logit import IMAGINED
from creditcycle.families.rate import Rate
from creditcycle.records import Floats
from creditcycle.validation.backtests.distribution import Distribution
from creditcycle.validation.backtests.outcomes import Outcomes
from creditcycle.validation.backtests.predictive import ForecastTarget, Verdict, judge_paths

_PRECISIONS = np.logspace(0, 9, 46)
_LOG_ODDS = np.sinh(np.linspace(-7, 7, 3_001))  # in standard deviations


def judge_benchmarks(
    known: Outcomes,  # up to the origin
    horizon: int,
    questions: Mapping[int, ForecastTarget],  # by group
) -> list[list[Verdict]]:
    """By group, for `long_run_mean` and for `last_rate`. A rule's median is the rule itself."""
    firms, rates = known.exposures, known.rates(horizon)
    exposed = np.cumsum(np.where(firms > 0, firms, 0.0), axis=0)
    exposed[exposed == 0] = np.nan
    failed = np.cumsum(known.defaults, axis=0).clip(min=0)
    # A rule may say zero, but its distribution may not: that gets half an imagined default, or
    # without counts half of the least rate seen.
    rules = [
        (
            1 - (1 - failed / exposed) ** horizon,
            1 - (1 - (failed + IMAGINED) / (exposed + 1)) ** horizon,
        ),
        (rates, (rates * firms + IMAGINED) / (firms + 1)),
    ]
    least = rates[rates > 0].min() / 2 if (rates > 0).any() else 1e-6
    verdicts = [[Verdict()] * firms.shape[1] for _ in rules]
    for own, (points, counted) in zip(verdicts, rules, strict=True):
        for g, question in questions.items():
            if np.isnan(point := points[-1, g]):
                continue
            means = counted[:, g] if question.step else np.maximum(points[:, g], least)
            means = np.minimum(means, 1 - 1e-12)
            past = np.stack([means[:-horizon], firms[:-horizon, g], rates[horizon:, g]])
            past = past[:, ~np.isnan(past).any(axis=0) & (past[1] > 0)]
            verdict = (_of_counts if question.step else _of_rates)(means[-1], past, question)
            own[g] = verdict._replace(forecast=point, forecast_se=0.0, median=point)
    return verdicts


def _of_counts(mean: float, past: Floats, question: ForecastTarget) -> Verdict:
    """A beta-binomial with the likeliest precision, given the rule's earlier means, their firms and
    the rates that followed: `past` (3, origins). With nothing to go by, it has the least."""
    means, firms, rates = past[..., None]
    counts, a, b = np.round(rates * firms), _PRECISIONS * means, _PRECISIONS * (1 - means)
    heights = np.sum(betaln(a + counts, b + firms - counts) - betaln(a, b), axis=0)
    return judge_beta(mean, _PRECISIONS[heights.argmax()], question)


def judge_beta(mean: float, precision: float, question: ForecastTarget) -> Verdict:
    """For a PD that is beta distributed."""
    firms, a, b = question.firms, precision * mean, precision * (1 - mean)

    def log_chance(count: Floats | float) -> Floats:
        choices = -np.log1p(firms) - betaln(count + 1, firms - count + 1)
        return choices + betaln(a + count, b + firms - count) - betaln(a, b)

    deviation = min(np.sqrt((1 / precision + 1 / firms) / (mean * (1 - mean))), 1.0)
    counts = np.round(firms * expit(logit(mean) + deviation * _LOG_ODDS))
    counts = np.union1d(counts, question.points)
    chances = np.exp(log_chance(counts))
    # The sum over the counts after one point up to the next, which is exact for neighbours.
    between = (np.diff(counts) * (chances[1:] + chances[:-1]) + np.diff(chances)) / 2
    tails = np.append(np.cumsum(between[::-1])[::-1], 0.0)
    verdict = question.verdict(Distribution(counts, tails / (tails[0] + chances[0]), 1.0))
    if np.isnan(question.rate):
        return verdict
    return verdict._replace(log_score=float(log_chance(question.defaults)), log_score_se=0.0)


def _of_rates(mean: float, past: Floats, question: ForecastTarget) -> Verdict:
    """Likewise the rate family, with the likeliest effective size. Zeros alone cannot tell it, and
    then the mean stands for half a default."""
    family, size = Rate(), max(IMAGINED / mean, 1.0)
    means, _, rates = past[..., None]
    if rates.any():
        sizes = np.column_stack([_PRECISIONS, np.ones_like(_PRECISIONS)])
        data = np.stack([np.ones_like(rates), rates], axis=-1)
        size = _PRECISIONS[family.terms(logit(means), sizes, data).log_density.sum(axis=0).argmax()]
    pds = np.array([mean])
    return judge_paths(family, pds, pds, pds * (1 - pds) / size, question)
