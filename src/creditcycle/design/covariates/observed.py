"""Observed covariates by period: macro series, their components, and contagion factors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from creditcycle.data import Panel
from creditcycle.design.covariates.contagion import Contagion, counts_by_level
from creditcycle.design.covariates.pca import Components
from creditcycle.design.tables import default_counts
from creditcycle.errors import Notice, listing
from creditcycle.memo import kept
from creditcycle.records import Floats, Record

_GAPS = 12  # the latest ones between its values, which tell a series' calendar


class Variable(NamedTuple):
    """A time series that signals can depend on."""

    source: str  # factor, series, component, contagion, or the defaults behind contagion
    name: str
    level: str = ""


class Recipe(Record):
    """How covariates are made from a panel. It is learnt from the sample and then kept."""

    standardisation: dict[str, tuple[float, float]]
    """The mean and scale of each macro series that the model reads."""
    series: tuple[str, ...]
    """The series that terms name."""
    components: Components | None
    contagion: dict[str, Contagion]
    counts_from: str | None
    """The block whose defaults make contagion."""
    memory: int
    """How many periods back the terms and the covariates' forecasts look."""
    max_steps: dict[str, float] = Field(default_factory=dict)
    """The most that each standardised series may move in a period, as a covariate."""

    @property
    def forecast_variables(self) -> tuple[Variable, ...]:
        """The covariates that the vector autoregression forecasts."""
        count = len(self.components.shares) if self.components else 0
        components = [Variable("component", f"pc{k + 1}") for k in range(count)]
        return (*(Variable("series", name) for name in self.series), *components)

    def standardised(
        self, macro: Panel | pd.DataFrame, series: Sequence[str], periods: range
    ) -> Floats:
        """Macro values as (periods, series) in the model's units, NaN where missing."""
        mean, scale = np.array([self.standardisation[name] for name in series]).reshape(-1, 2).T
        return (on_calendar(macro, series, periods) - mean) / scale


@dataclass(frozen=True)
class Covariates:
    periods: range
    values: dict[Variable, Floats]  # each (periods,), NaN where unknown
    exposures: dict[str, Floats]  # for each contagion column, (periods, levels)
    warnings: tuple[Notice, ...] = ()

    def at(self, variable: Variable, periods: np.ndarray) -> Floats:
        position = periods - self.periods.start
        inside = (position >= 0) & (position < len(self.periods))
        return np.where(inside, self.values[variable][position * inside], np.nan)


def observe_covariates(panel: Panel, recipe: Recipe, sample: range) -> Covariates:
    """The covariates from before the sample to one period past it, from data up to its end."""
    year = panel.frequency.per_year
    periods = range(sample.start - recipe.memory - year, sample.stop + 1)
    values: dict[Variable, Floats] = {}
    warnings: tuple[Notice, ...] = ()
    if recipe.forecast_variables:
        names = (*recipe.series, *(recipe.components.series if recipe.components else ()))
        given, limited = read_series(panel, recipe, names, periods)
        warnings = _limiting(panel, names, periods, np.abs(given - limited))
        known = np.hsplit(limited, [len(recipe.series)])
        if recipe.components:
            known[1] = recipe.components.project(known[1])
        values.update(zip(recipe.forecast_variables, np.hstack(known).T, strict=True))
    exposures = {}
    for column, contagion in recipe.contagion.items():
        counts = default_counts(panel, str(recipe.counts_from), periods[:-1])
        exposures[column], defaults = counts_by_level(counts, column, contagion.levels, periods)
        factors = contagion.factors(exposures[column], defaults, year)
        for k, level in enumerate(contagion.levels):
            values[Variable("defaults", column, level)] = defaults[:, k]
            values[Variable("contagion", column, level)] = factors[:, k]
    return Covariates(periods, values, exposures, warnings)


def read_series(
    panel: Panel, recipe: Recipe, names: Sequence[str], periods: range
) -> tuple[Floats, Floats]:  # (periods, series)
    """Standardised and held, from data before the last of the `periods`; and then as far as the
    model follows them."""
    values = recipe.standardised(panel, names, periods)
    values[-1] = np.nan
    given = held(values, panel.frequency.per_year)
    return given, step_limited(given, [recipe.max_steps.get(name, np.inf) for name in names])


def step_limited(values: Floats, most: Sequence[float]) -> Floats:  # (periods, series), (series,)
    """Each series follows its values, but moves by no more than `most` in a period."""
    values, limit = values.copy(), np.array(most)
    jumps = np.any(np.abs(np.diff(values, axis=0)) > limit, axis=1)
    is_behind = False
    for t, jumped in enumerate(jumps):
        if jumped or is_behind:
            before, now = values[t : t + 2]
            within = np.where(np.isnan(before), now, np.clip(now, before - limit, before + limit))
            is_behind, now[:] = bool((np.abs(within - now) > 0).any()), within
    return values


def _limiting(
    panel: Panel, series: Sequence[str], periods: range, gaps: Floats
) -> tuple[Notice, ...]:
    """Of the series that were held back by over a standard deviation."""
    far = gaps > 1
    if not far.any():
        return ()
    message = (
        f"{listing(dict.fromkeys(np.array(series)[far.any(axis=0)]))} jumped by more than "
        "macro.max_step allows, and the model followed at that pace. It was furthest behind in "
        f"{panel.frequency.label(periods[np.nan_to_num(gaps).max(axis=1).argmax()])}."
    )
    return (Notice("macro_steps_limited", message),)


def on_calendar(macro: Panel | pd.DataFrame, series: Sequence[str], periods: range) -> Floats:
    """(periods, series), with NaN where the table has no value."""
    values = np.full((len(periods), len(series)), np.nan)
    table, column = _macro_array(macro) if isinstance(macro, Panel) else _as_array(macro)
    place = table[:, column["period"]].astype(int) - periods.start
    inside = (place >= 0) & (place < len(periods))
    known = [k for k, name in enumerate(series) if name in column]
    values[place[inside, None], known] = table[inside][:, [column[series[k]] for k in known]]
    return values


def _as_array(rows: pd.DataFrame) -> tuple[np.ndarray, dict[str, int]]:
    """With each column's place. Taking columns or reindexing in pandas is far slower."""
    return rows.to_numpy(), {name: k for k, name in enumerate(rows.columns.tolist())}


@kept
def _macro_array(panel: Panel) -> tuple[np.ndarray, dict[str, int]]:
    return _as_array(panel.frame("macro"))


def stride(observed: np.ndarray, per_year: int) -> int:
    """How many periods apart a series' latest observations usually are: 3 for quarterly values
    in a monthly panel. Gaps that are no calendar's count as 1."""
    return int(_strides(observed[-_GAPS - 1 :], per_year)[-1])


def _strides(observed: np.ndarray, per_year: int) -> np.ndarray:  # (observations, or 1 if none,)
    """The `stride` as it stood at each observation."""
    sizes, size = np.unique(np.diff(observed), return_inverse=True)
    if not len(sizes):
        return np.ones(1, int)
    counts = np.cumsum(size[:, None] == np.arange(len(sizes)), axis=0)
    counts[_GAPS:] = counts[_GAPS:] - counts[:-_GAPS]
    usual = sizes[counts.argmax(axis=1)]
    return np.append(1, np.where(per_year % usual == 0, usual, 1))


def held(values: Floats, per_year: int, known: int | None = None) -> Floats:  # (periods, series)
    """Let each value of a slower series stand until the next one is due. Only the first `known`
    periods tell a series' calendar: gaps in a scenario do not make it slower."""
    values = values.copy()
    for series in values.T:
        observed = np.flatnonzero(~np.isnan(series))
        if (np.diff(observed) == 1).all():
            continue
        # From the second value on, the calendar is judged from the past alone.
        strides = _strides(np.flatnonzero(~np.isnan(series[:known])), per_year)
        own = strides[np.minimum(np.maximum(np.arange(len(observed)), 1), len(strides) - 1)]
        periods = np.arange(observed[0], len(series))
        last = np.searchsorted(observed, periods, "right") - 1
        stands = periods < observed[last] + own[last]
        series[periods[stands]] = series[observed[last[stands]]]
    return values
