"""A macro scenario in the model's terms: values for its macro block, readings of its covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from creditcycle.design.covariates.covariate_fit import macro_columns
from creditcycle.design.covariates.observed import held
from creditcycle.design.sample import Sample
from creditcycle.errors import InputError, Notice, listing
from creditcycle.records import Floats

_REVISION = 0.25
"""In standard deviations: how far a later vintage of a series usually stays from the panel's."""
_NO_REVISION = 1.0
"""A value as far off as this is no later vintage."""


class Reading(NamedTuple):
    """values = matrix @ covariates + noise, for one period. Given series have no noise."""

    matrix: Floats  # (values, the covariates of the vector autoregression)
    values: Floats
    covariance: Floats  # (values, values), perhaps singular


@dataclass(frozen=True)
class Scenario:
    given: Floats  # (steps, the macro block's series), standardised; NaN where not given
    readings: dict[int, Reading]  # by step
    warnings: tuple[Notice, ...] = ()


def no_scenario(sample: Sample, horizon: int) -> Scenario:
    """All that is known of the future without one: the slower series stand until they are due."""
    design, first = sample.design, sample.periods.stop
    modelled = design.groups("macro") if "macro" in design.blocks else ()
    periods = range(first, first + min(horizon, design.frequency.per_year - 1))
    readings = _readings(sample, pd.DataFrame({"period": [first]}), periods, modelled)
    return Scenario(np.empty((0, len(modelled))), readings)


def after_today(sample: Sample, rows: pd.DataFrame) -> pd.DataFrame:
    """Without the jump-off period, or the history, that a scenario begins with. Other early rows
    stay, to be refused: they are those of a scenario for another date."""
    first, label = sample.periods.stop, sample.design.frequency.label
    past = rows[rows["period"] < first]
    if len(past) in (0, len(rows)):
        return rows
    begins = int(past["period"].min())
    history = sample.setting.panel.frame("macro").set_index("period")
    misses = ((past.set_index("period") - history).abs() / history.std()).median()
    if first - begins >= 2 * rows.attrs.get("span", 1) and not misses.max() < _REVISION:
        return rows
    later = rows[rows["period"] >= first].reset_index(drop=True)
    message = (
        f"The scenario begins in {label(begins)}. Its values up to {label(first - 1)}, the model's "
        "last period, were skipped, and the panel's stand."
    )
    notices = [Notice("scenario_jump_off", message)]
    if differing := list(misses.index[misses > _NO_REVISION]):
        message = (
            f"The scenario's values of {listing(differing)} for {label(first - 1)} were skipped, "
            "but are far from the panel's, so they may be part of the stress. To keep them, move "
            f"the scenario so that it begins in {label(first)}."
        )
        notices.append(Notice("scenario_start_lost", message))
    later.attrs["warnings"] = (*rows.attrs["warnings"], *notices)
    return later


def interpret(sample: Sample, rows: pd.DataFrame) -> Scenario:
    """`rows` are rows of the macro table, with integer periods."""
    design, recipe = sample.design, sample.design.recipe
    label, first, year = design.frequency.label, sample.periods.stop, design.frequency.per_year
    series = [name for name in rows.columns if name != "period" and rows[name].notna().any()]
    if not series:
        raise InputError("The scenario has no values.")
    begins = rows["period"].min()
    # A quarterly value stands in its quarter's last month, so that is where such a scenario begins.
    if begins != first and not (begins > first and _none_due(sample, series, range(first, begins))):
        raise InputError(
            f"The scenario begins in {label(begins)}, but must begin in {label(first)}, the period "
            "after the model's last."
        )
    columns = macro_columns(sample.setting.panel)
    if unknown := [name for name in series if columns and name not in columns]:
        raise InputError(
            f"The scenario has {listing(unknown)}, but the panel has {listing(columns, 20)}."
        )
    unused = [name for name in series if name not in recipe.standardisation]
    if unused == series:
        raise InputError(
            f"The model cannot respond to the scenario: it reads none of {listing(series)}. Fit a "
            "spec that has them in its macro block or in its terms."
        )
    periods = range(first, rows["period"].max() + 1)
    modelled = design.groups("macro") if "macro" in design.blocks else ()
    warnings = _gaps(sample, rows, [name for name in series if name not in unused], periods)
    if unused:
        message = (
            f"The model does not read {listing(unused)}, so that part of the scenario is unused."
        )
        warnings.append(Notice("scenario_series_unused", message))
    return Scenario(
        given=recipe.standardised(rows, modelled, periods),
        # The last value of a slower series stands beyond its row, until the next is due.
        readings=_readings(sample, rows, range(first, periods.stop + year - 1), modelled),
        warnings=tuple(warnings),
    )


def _none_due(sample: Sample, series: list[str], periods: range) -> bool:
    """Whether the last known value of every one of the series stands through the periods."""
    if not set(series) <= set(sample.design.recipe.standardisation):
        return False
    nothing = pd.DataFrame({"period": [periods.start]})
    return bool(np.isfinite(_standing(sample, nothing, series, periods)).all())


def _standing(
    sample: Sample, rows: pd.DataFrame, series: Sequence[str], periods: range
) -> Floats:  # (periods, series), standardised
    """A quarterly value in a monthly scenario stands as it does in the history before it."""
    panel, year = sample.setting.panel, sample.design.frequency.per_year
    before, recipe = range(periods.start - 13 * year, periods.start), sample.design.recipe
    values = np.vstack(
        [recipe.standardised(panel, series, before), recipe.standardised(rows, series, periods)]
    )
    return held(values, year, known=13 * year)[-len(periods) :]


def _gaps(sample: Sample, rows: pd.DataFrame, series: list[str], periods: range) -> list[Notice]:
    """Whoever gives a monthly series once a quarter may expect it to stay there in between."""
    known = ~np.isnan(_standing(sample, rows, series, periods))
    between = np.maximum.accumulate(known) & np.maximum.accumulate(known[::-1])[::-1]
    gappy = [name for name, each in zip(series, (between & ~known).T, strict=True) if each.any()]
    message = (
        f"The scenario leaves out some periods between its values of {listing(gappy)}. Those are "
        "simulated, not interpolated, and may be much milder. Give every period to hold a path."
    )
    return [Notice("scenario_gaps", message)] if gappy else []


def _readings(
    sample: Sample, rows: pd.DataFrame, periods: range, modelled: tuple[str, ...]
) -> dict[int, Reading]:
    recipe = sample.design.recipe
    if not recipe.forecast_variables or not periods:
        return {}
    own = _standing(sample, rows, recipe.series, periods)
    own[:, [name in modelled for name in recipe.series]] = np.nan  # the macro block takes those
    inputs = _standing(sample, rows, recipe.components.series if recipe.components else (), periods)
    readings = {}
    for step, (values, panel) in enumerate(zip(own, inputs, strict=True)):
        known = ~np.isnan(values)
        parts = [(np.eye(len(values))[known], values[known], np.zeros((known.sum(),) * 2))]
        if recipe.components:
            parts.append(recipe.components.measurement(panel))
        if known.any() or not np.isnan(panel).all():
            matrices, readouts, covariances = zip(*parts, strict=True)
            readings[step] = Reading(
                block_diag(*matrices), np.concatenate(readouts), block_diag(*covariances)
            )
    return readings
