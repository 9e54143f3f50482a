"""Macro values so far out that they deserve a look before the model is trusted."""

import numpy as np
import pandas as pd

from creditcycle.design.covariates.observed import step_limited
from creditcycle.design.sample import Sample
from creditcycle.errors import Notice, listing

_FAR, _DOMINANT = 4.0, 8.0  # standard deviations from the mean
_BEYOND = 2.0  # standard deviations past the range


def outliers(sample: Sample) -> list[Notice]:
    """Judged as the model reads them: after `macro.max_step`, and without excluded periods."""
    if not sample.design.recipe.standardisation:
        return []
    series = _series(sample)
    modelled = list(sample.design.groups("macro")) if "macro" in sample.design.blocks else []
    periods, covariates = np.array(sample.periods), sample.setting.covariates
    inputs = {name: series[name].to_numpy() for name in modelled} | {
        variable.name: covariates.at(variable, periods)
        for variable in sample.design.recipe.forecast_variables
    }
    read = pd.DataFrame(inputs, periods)
    return _far(sample, series, read) + _latest(sample, read)


def _series(sample: Sample) -> pd.DataFrame:
    recipe, periods = sample.design.recipe, sample.periods
    names = list(recipe.standardisation)
    values = recipe.standardised(sample.setting.panel.frame("macro"), names, periods)
    modelled = sample.design.groups("macro") if "macro" in sample.design.blocks else ()
    most = [np.inf if name in modelled else recipe.max_steps.get(name, np.inf) for name in names]
    return pd.DataFrame(step_limited(values, most), periods, names)


def _included(sample: Sample, values: pd.DataFrame) -> pd.DataFrame:
    parse = sample.design.frequency.parse
    for span in sample.design.spec.sample.exclude:
        values = values[(values.index < parse(span.first)) | (values.index > parse(span.to))]
    return values


def _scores(sample: Sample, values: pd.DataFrame) -> pd.DataFrame:
    """Against the estimation sample, so that an update in the wrong units shows too."""
    values = _included(sample, values)
    known = values.loc[: sample.design.periods[-1]]
    return ((values - known.mean()) / known.std().where(lambda each: each > 0)).fillna(0.0)


def _far(sample: Sample, series: pd.DataFrame, read: pd.DataFrame) -> list[Notice]:
    design, table = sample.design, _scores(sample, series)
    scores = table.to_numpy()
    far = sorted(
        zip(*np.nonzero(np.abs(scores) > _FAR), strict=True), key=lambda at: -abs(scores[at])
    )
    if not far:
        return []
    names = [
        f"{table.columns[k]} in {design.frequency.label(table.index[t])} ({scores[t, k]:+.1f})"
        for t, k in far
    ]
    message = (
        f"{len(far)} macro values lie more than {_FAR:g} standard deviations from their mean: "
        f"{listing(names, 12)}. They weigh heavily on the factors and the estimates. Check them, "
        "put them in sample.exclude, or use Student t macros."
    )
    if design.spec.macro and design.spec.macro.distribution == "student_t":
        read = read[[variable.name for variable in design.recipe.forecast_variables]]
    dominant = (_scores(sample, read).loc[: design.periods[-1]].abs() > _DOMINANT).any(axis=None)
    return [Notice("outliers", message, "caution" if dominant else "info")]


def _latest(sample: Sample, read: pd.DataFrame) -> list[Notice]:
    """The values that forecasts start from, against the estimation sample before them."""
    design, year = sample.design, sample.design.frequency.per_year
    first = sample.periods.stop - max(year, design.recipe.memory)
    known = _included(sample, read).loc[: min(first - 1, design.periods[-1])]
    deviation = known.std().where(lambda each: (each > 0) & (known.count() >= 8))
    latest = read.loc[first:]
    past = np.maximum(latest - known.max(), known.min() - latest) / deviation
    names = []
    for name in past.columns[past.max() > _BEYOND]:
        period = past[name].idxmax()
        score = (latest.at[period, name] - known[name].mean()) / deviation[name]
        names.append(f"{name} in {design.frequency.label(period)} ({score:+.1f})")
    message = (
        "The latest macro values lie far outside those that came before, so every answer from "
        f"today extrapolates. In standard deviations from their mean: {listing(names)}. Check "
        "their units. macro.max_step, which the preset auto sets, limits what a jump can do."
    )
    return [Notice("inputs_outside_sample", message)] if names else []
