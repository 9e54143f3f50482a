"""The preset's choices about macro series: which to use, which way each acts, and which periods
to leave out. All of them rest on data up to the sample's end."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from creditcycle.data import Panel
from creditcycle.design.covariates.covariate_fit import macro_columns
from creditcycle.design.covariates.observed import held, on_calendar
from creditcycle.errors import InputError, listing
from creditcycle.presets.history import DefaultHistory
from creditcycle.records import Floats
from creditcycle.spec.fields import MacroSpec

MOST_SERIES = 8
_YEARS_BEFORE = 30  # of macro history ahead of the sample that are worth reading
_LEAST_COVERAGE = 0.6
_TRENDING = 0.9  # a correlation with time
_CLEAR = 0.1  # a partial correlation with the defaults
# Robust standard deviations of a series' moves. In 2008 spreads jumped by about 11.
_JUMP_ALONE, _JUMP_TOGETHER = 15, 10
_YEARS_DISRUPTED = 2  # a jump comes back reversed a year later in changes over a year


def macro_table(panel: Panel, periods: range) -> pd.DataFrame:
    """Every series by period, from well before the sample to its end."""
    year, names = panel.frequency.per_year, macro_columns(panel)
    span = range(periods.start - _YEARS_BEFORE * year, periods.stop)
    values = held(on_calendar(panel, names, span), year) if names else None
    return pd.DataFrame(values, span, list(names))


def usable_series(
    table: pd.DataFrame, given: MacroSpec, periods: range, year: int
) -> tuple[list[str], list[str]]:
    """The series to use, and why any others are not."""
    named = given.series
    if unknown := [name for name in (*(named or ()), *given.signs) if name not in table]:
        raise InputError(
            f"macro names {listing(unknown)}, but the panel has: {listing(table, 20) or 'none'}."
        )
    if named is None and given.signs and len(table.columns) > MOST_SERIES:
        named = tuple(name for name in table if name in given.signs)
    in_sample, reasons = table.index >= periods.start, []
    own = {name: table[name].to_numpy()[in_sample] for name in (table if named is None else named)}
    faults: dict[str, Callable[[str, Floats], Any]] = {
        "did not vary in the sample": lambda _, x: not np.fmax.reduce(x) > np.fmin.reduce(x),
        "had values for too little of the sample": lambda _, x: (
            np.mean(~np.isnan(x)) < _LEAST_COVERAGE
        ),
        "ended over a year before the sample did": lambda _, x: np.isnan(x[-year - 1 :]).all(),
        "moved with time, as a level does where its growth is wanted": lambda name, x: (
            named is None and name not in given.signs and _trend(x) > _TRENDING
        ),
    }
    for fault, has in faults.items():
        if left_out := [name for name, values in own.items() if has(name, values)]:
            reasons.append(f"It leaves out {listing(left_out)}, which {fault}.")
            own = {name: values for name, values in own.items() if name not in left_out}
    return list(own), reasons


def _trend(values: Floats) -> float:
    known = np.flatnonzero(~np.isnan(values))
    return abs(np.corrcoef(known, values[known])[0, 1])


def first_period(table: pd.DataFrame, periods: range) -> int:
    """From where most of the series are known, if that is before the sample."""
    known = np.mean(~np.isnan(table.to_numpy()), axis=1) >= 0.8
    return int(min([*table.index[known].tolist(), periods.start]))


def disruptions(table: pd.DataFrame, history: DefaultHistory) -> list[range]:
    """Periods after macro series jumped out of all proportion and defaults did not follow, as in
    2020. They would teach the model that the economy does not matter."""
    periods, year, needed = history.periods, history.year, -(-len(table.columns) // 5)
    jumps = np.column_stack([_jumps(series) for series in table.to_numpy().T])
    size = np.sort(jumps[table.index >= periods.start], axis=1)[:, -needed]
    odds, spans = history.log_odds(year), [range(periods.start, periods.start)]
    for period in np.array(periods)[size > (_JUMP_ALONE if needed == 1 else _JUMP_TOGETHER)]:
        span = range(period, min(period + _YEARS_DISRUPTED * year, periods.stop))
        before, after = odds.loc[: period - 1], odds.loc[span.start : span[-1]]
        followed = after.max() > before.quantile(0.9)
        affordable = sum(map(len, spans)) + len(span) <= len(periods) / 3
        if period >= spans[-1].stop and affordable and not followed:
            spans.append(span)
    return spans[1:]


def _jumps(series: Floats) -> Floats:
    """Each move's size in robust standard deviations, or 0 if too few moves tell those."""
    moves = np.nan_to_num(np.diff(series, prepend=np.nan))
    made = moves[moves != 0]
    spread = 1.4826 * np.median(np.abs(made - np.median(made))) if len(made) >= 12 else 0.0
    return np.abs(moves) / (spread or np.inf)


def chosen_signs(covariates: Mapping[str, Floats], history: DefaultHistory) -> dict[str, int]:
    """By each covariate's (periods,) partial correlation with a year's defaults, given those of
    the year before. Where that is faint the covariate gets no sign."""
    odds, signs = history.log_odds(history.year), {}
    for name, values in covariates.items():
        mean = pd.Series(values, odds.index).rolling(history.year, min_periods=1).mean()
        table = np.column_stack([mean, odds, odds.shift(history.year), np.ones(len(odds))])
        table = table[np.isfinite(table).all(axis=1)]
        left = table[:, :2] - table[:, 2:] @ np.linalg.lstsq(table[:, 2:], table[:, :2])[0]
        sizes = np.sqrt(np.sum(left**2, axis=0))
        if (
            len(table) > 4
            and abs(product := left[:, 0] @ left[:, 1]) > _CLEAR * sizes.prod() + 1e-9
        ):
            signs[name] = int(np.sign(product))
    return signs


def about_signs(chosen: Mapping[str, int], unsigned: Sequence[str]) -> list[str]:
    reasons = []
    if chosen:
        ways = [f"higher {name} is {'worse' if s > 0 else 'better'}" for name, s in chosen.items()]
        reasons.append(
            f"From how they moved with the defaults, it takes it that {listing(ways, 20)}. Check "
            "that, and give macro.signs where you know better."
        )
    if unsigned:
        reasons.append(
            f"It leaves {listing(unsigned)} free to act either way, since the defaults show no "
            "clear direction. Give macro.signs if you know it."
        )
    return reasons
