"""Macro values so far out that they deserve a look before the model is trusted."""

from typing import NamedTuple

import numpy as np

from creditcycle.design.covariates.observed import step_limited
from creditcycle.design.sample import Sample
from creditcycle.errors import Notice, listing
from creditcycle.records import Floats, Mask

_FAR, _DOMINANT = 4.0, 8.0  # standard deviations from the mean
_BEYOND = 2.0  # standard deviations past the range
_FEWEST = 8  # values, for a range


class _Table(NamedTuple):
    names: list[str]
    values: Floats  # (periods, names)

    def scores(self, known: Mask, fewest: int = 2) -> Floats:  # (periods,) -> (periods, names)
        """By the mean and standard deviation of the `known` periods. NaN where there is none."""
        own = self.values[known]
        count = np.isfinite(own).sum(axis=0)
        mean = np.nansum(own, axis=0) / np.maximum(count, 1)
        deviation = np.sqrt(np.nansum((own - mean) ** 2, axis=0) / np.maximum(count - 1, 1))
        usable = (count >= fewest) & (deviation > 1e-12)
        return (self.values - mean) / np.where(usable, deviation, np.nan)


def outliers(sample: Sample) -> list[Notice]:
    """Judged as the model reads them: after `macro.max_step`, and without excluded periods."""
    design, recipe, periods = sample.design, sample.design.recipe, np.array(sample.periods)
    if not (names := list(recipe.standardisation)):
        return []
    modelled = list(design.groups("macro")) if "macro" in design.blocks else []
    given = recipe.standardised(sample.setting.panel, names, sample.periods)
    most = [np.inf if name in modelled else recipe.max_steps.get(name, np.inf) for name in names]
    series = _Table(names, step_limited(given, most))
    inputs = {name: given[:, names.index(name)] for name in modelled} | {
        variable.name: sample.setting.covariates.at(variable, periods)
        for variable in recipe.forecast_variables
    }
    read = _Table(list(inputs), np.array([*inputs.values()]).reshape(-1, len(periods)).T)
    included, parse = np.ones(len(periods), bool), design.frequency.parse
    for span in design.spec.sample.exclude:
        included &= (periods < parse(span.first)) | (periods > parse(span.to))
    # Against the estimation sample, so that an update in the wrong units shows too.
    known = included & (periods < design.periods.stop)
    return _far(sample, series, read, included, known) + _latest(sample, read, known)


def _far(sample: Sample, series: _Table, read: _Table, included: Mask, known: Mask) -> list[Notice]:
    design, scores = sample.design, series.scores(known) * included[:, None]
    far = sorted(
        zip(*np.nonzero(np.abs(scores) > _FAR), strict=True), key=lambda at: -abs(scores[at])
    )
    if not far:
        return []
    names = [
        f"{series.names[k]} in {design.frequency.label(sample.periods[t])} ({scores[t, k]:+.1f})"
        for t, k in far
    ]
    message = (
        f"{len(far)} macro values lie more than {_FAR:g} standard deviations from their mean: "
        f"{listing(names, 12)}. They weigh heavily on the factors and the estimates. Check them, "
        "put them in sample.exclude, or use Student t macros."
    )
    dominant = (np.abs(read.scores(known)[known]) > _DOMINANT).any(axis=0)
    if design.spec.macro and design.spec.macro.distribution == "student_t":
        dominant &= np.isin(read.names, [each.name for each in design.recipe.forecast_variables])
    return [Notice("outliers", message, "caution" if dominant.any() else "info")]


def _latest(sample: Sample, read: _Table, known: Mask) -> list[Notice]:
    """The values that forecasts start from, against the estimation sample before them."""
    design, periods = sample.design, np.array(sample.periods)
    is_latest = periods >= sample.periods.stop - max(
        design.frequency.per_year, design.recipe.memory
    )
    scores = read.scores(known & ~is_latest, _FEWEST)
    before, latest = np.nan_to_num(scores[known & ~is_latest]), np.nan_to_num(scores[is_latest])
    past = np.maximum(latest - before.max(0, initial=0), before.min(0, initial=0) - latest)
    names = [
        f"{read.names[k]} in {design.frequency.label(periods[is_latest][t])} ({latest[t, k]:+.1f})"
        for k, t in enumerate(past.argmax(axis=0))
        if past[t, k] > _BEYOND
    ]
    message = (
        "The latest macro values lie far outside those that came before, so every answer from "
        f"today extrapolates. In standard deviations from their mean: {listing(names)}. Check "
        "their units. macro.max_step, which the preset auto sets, limits what a jump can do."
    )
    return [Notice("inputs_outside_sample", message)] if names else []
