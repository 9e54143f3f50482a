"""Macro values so far out that they deserve a look before the model is trusted."""

import numpy as np

from creditcycle.design.covariates.observed import on_calendar
from creditcycle.design.sample import Sample
from creditcycle.errors import Notice, listing

_FAR = 4.0  # standard deviations


def outliers(sample: Sample) -> list[Notice]:
    """Measured against the estimation sample, so that an update in the wrong units shows too."""
    design, series = sample.design, list(sample.design.recipe.standardisation)
    if not series:
        return []
    values = np.ma.masked_invalid(
        on_calendar(sample.setting.panel.frame("macro"), series, sample.periods)
    )
    known = values[: len(design.periods)]
    scores = ((values - known.mean(axis=0)) / known.std(axis=0, ddof=1)).filled(0.0)
    far = sorted(
        zip(*np.nonzero(np.abs(scores) > _FAR), strict=True), key=lambda at: -abs(scores[at])
    )
    if not far:
        return []
    names = [
        f"{series[k]} in {design.frequency.label(sample.periods[t])} ({scores[t, k]:+.1f})"
        for t, k in far
    ]
    message = (
        f"{len(far)} macro values lie more than {_FAR:g} standard deviations from their mean: "
        f"{listing(names, 12)}. They weigh heavily on the factors and the estimates. Check them, "
        "end the sample before them, or use Student t macros."
    )
    return [Notice("outliers", message)]
