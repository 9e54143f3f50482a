"""Macro series from raw levels. A value never depends on data after its own period."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from creditcycle.data import limits
from creditcycle.data.options import Series, Step
from creditcycle.data.periods import Frequency
from creditcycle.data.readers.dates import DAILY
from creditcycle.records import Floats

FRED_CODES: dict[int, tuple[Step, ...]] = {
    1: (),
    2: ("diff",),
    3: ("diff", "diff"),
    4: ("log",),
    5: ("log_diff",),
    6: ("log_diff", "diff"),
    7: ("growth", "diff"),
}
_TRADING_DAYS, _WEEKS = 252, 52
_LONGEST_CLOSURE = 15
"""Days. A return over a longer gap is no daily return."""

Days = NDArray[np.int64]


@dataclass(frozen=True)
class RawSeries:
    days: Days
    """Ascending. A value for a month or longer stands on the last day of its `block`."""
    values: Floats
    spacing: int

    def until(self, day: int) -> "RawSeries":
        known = self.days <= day
        return RawSeries(self.days[known], self.values[known], self.spacing)


def block(spacing: int, frequency: Frequency) -> int:
    """The months within which a series has one value: at most a period, or DAILY."""
    return DAILY if spacing == DAILY else int(np.gcd(spacing, frequency.months))


def block_ends(days: NDArray[np.integer], months: int) -> Days:
    if months == DAILY:
        return days.astype(np.int64)
    return Frequency.MONTHLY.last_days((Frequency.MONTHLY.of_days(days) // months + 1) * months - 1)


@dataclass
class Derived:
    values: pd.Series = field(default_factory=lambda: pd.Series([], pd.Index([], "int64"), float))
    """By period, none missing."""
    incomplete: set[int] = field(default_factory=set)
    """Periods left out because the raw data covers only part of them."""
    undefined: int = 0
    """Values left out as logs of what is not positive, or quotients by zero."""


def derive(recipe: Series, raw: Mapping[str, RawSeries], frequency: Frequency) -> Derived:
    result = Derived()
    if not all(name in raw and len(raw[name].days) for name in recipe.inputs):
        return result
    with np.errstate(all="ignore"):
        parts = {name: _by_period(raw[name], recipe, frequency, result) for name in recipe.inputs}
        series = parts[recipe.inputs[0]]
        if recipe.minus:
            series = (series - parts[recipe.minus]).dropna()
        if recipe.over:
            series = (series / parts[recipe.over]).dropna()
        if not len(series):
            return result
        # A quarterly series in a monthly panel is differenced on its own calendar.
        stride = max(max(raw[name].spacing for name in recipe.inputs) // frequency.months, 1)
        periods = series.index.to_numpy()
        stride = stride if np.diff(periods // stride).all() else 1
        slots = periods // stride - periods[0] // stride
        levels = np.full(slots[-1] + 1, np.nan)
        levels[slots] = series.to_numpy()
        levels = _defined(levels, ~np.isnan(levels), result)
        for step in recipe.transform or ():
            levels = _apply(step, levels, frequency.per_year // stride, result)
        values = _defined(levels * recipe.scale, ~np.isnan(levels), result)[slots]
    known = ~np.isnan(values)
    result.values = pd.Series(values[known] + 0.0, periods[known])
    return result


def _apply(step: Step, levels: Floats, per_year: int, result: Derived) -> Floats:
    if "log" in step:
        levels = _defined(np.log(levels), ~np.isnan(levels), result)
    if step in ("none", "log"):
        return levels
    lag = per_year if step.startswith("annual") else 1
    earlier = np.concatenate([np.full(lag, np.nan), levels])[: len(levels)]
    changes = levels / earlier - 1 if step.endswith("growth") else levels - earlier
    return _defined(changes, ~np.isnan(levels + earlier), result)


def _defined(values: Floats, expected: NDArray[np.bool_], result: Derived) -> Floats:
    usable = np.abs(values) <= limits.MAGNITUDE
    result.undefined += int((expected & ~usable).sum())
    return np.where(usable, values, np.nan)


def _by_period(raw: RawSeries, recipe: Series, frequency: Frequency, result: Derived) -> pd.Series:
    periods = frequency.of_days(raw.days)
    months = block(raw.spacing, frequency)
    if months == frequency.months:
        return pd.Series(raw.values, periods)
    gap = float(np.median(np.diff(raw.days[:50]))) if len(raw.days) > 1 else 1.0
    if recipe.aggregate == "volatility":
        per_year = 12 / months if months else _TRADING_DAYS if gap < 5 else _WEEKS
        series = np.sqrt(per_year * _variance(raw, periods, recipe.window, result))
    else:
        grouped = pd.Series(raw.values).groupby(periods)
        series = grouped.agg(recipe.aggregate or "mean")
        if months and recipe.aggregate == "sum":
            series = series.where(grouped.count() == frequency.months // months)
    # Weekends and holidays may separate a period's edges from its first and last value.
    slack = 0 if months else min(gap, 7) + 3
    partial = []
    if raw.days[-1] < frequency.last_days(periods[-1]) - slack:
        partial.append(int(periods[-1]))
    opening = block_ends(frequency.last_days([periods[0] - 1]) + 1, months)[0]
    if recipe.aggregate != "last" and not recipe.window and raw.days[0] > opening + slack:
        partial.append(int(periods[0]))
    result.incomplete.update(partial)
    return series.drop(partial, errors="ignore").dropna()


def _variance(raw: RawSeries, periods: Days, window: int | None, result: Derived) -> pd.Series:
    """Of log returns about their mean, divided by their number as in the migration paper."""
    logs = _defined(np.log(raw.values), np.ones(len(periods), bool), result)
    returns = pd.Series(np.diff(logs, prepend=np.nan))
    if raw.spacing == DAILY:
        returns[np.diff(raw.days, prepend=raw.days[0]) > _LONGEST_CLOSURE] = np.nan
    if window:
        return (
            returns.dropna()
            .rolling(window)
            .var(ddof=0)
            .reindex(returns.index)
            .groupby(periods)
            .last()
        )
    grouped = returns.groupby(periods)
    return grouped.var(ddof=0).where(grouped.count() >= 3)
