"""The built-in benchmarks. Each is as uncertain as its own errors before the origin make it."""

import numpy as np
from scipy.special import betaln

from creditcycle.families.ordered_logit import IMAGINED
from creditcycle.records import Floats
from creditcycle.validation.backtests.outcomes import Outcomes
from creditcycle.validation.backtests.predictive import Verdict, judge_beta

_PRECISIONS = np.logspace(0, 9, 46)


def judge_benchmarks(
    known: Outcomes,  # up to the origin
    horizon: int,
    counts: Floats,  # (groups,) the outcomes
    level: float,
) -> list[list[Verdict]]:
    """By group, for `long_run_mean` and for `last_rate`."""
    firms, rates = known.exposures, known.rates(horizon)
    exposed = np.cumsum(np.where(firms > 0, firms, 0.0), axis=0)
    exposed[exposed == 0] = np.nan
    failed = np.cumsum(known.defaults, axis=0)
    # A rule may say zero, but its distribution may not: that gets half an imagined default.
    rules = [
        (
            1 - (1 - failed / exposed) ** horizon,
            1 - (1 - (failed + IMAGINED) / (exposed + 1)) ** horizon,
        ),
        (rates, (rates * firms + IMAGINED) / (firms + 1)),
    ]
    verdicts = [[Verdict()] * len(counts) for _ in rules]
    for own, (points, means) in zip(verdicts, rules, strict=True):
        means = np.minimum(means, 1 - 1e-12)
        for g in np.flatnonzero((firms[-1] > 0) & ~np.isnan(points[-1])):
            precision = _precision(means[:-horizon, g], firms[:-horizon, g], rates[horizon:, g])
            a, b = precision * means[-1, g], precision * (1 - means[-1, g])
            own[g] = judge_beta(points[-1, g], a, b, firms[-1, g], counts[g], level)
    return verdicts


def _precision(means: Floats, firms: Floats, rates: Floats) -> float:  # each (past origins,)
    """The beta-binomial's most likely one, given what followed the rule's earlier forecasts.
    With nothing to go by, it is the least."""
    usable = ~np.isnan(means + rates) & (firms > 0)
    means, firms = means[usable, None], firms[usable, None]
    counts = np.round(rates[usable, None] * firms)
    a, b = _PRECISIONS * means, _PRECISIONS * (1 - means)
    return float(
        _PRECISIONS[np.sum(betaln(a + counts, b + firms - counts) - betaln(a, b), 0).argmax()]
    )
