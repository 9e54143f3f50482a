"""A panel's tables as blocks: one row for each cell and period, and what its family reads."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import expit

from creditcycle.data import DEFAULT_STATE, Panel
from creditcycle.data.attributes import attributes
from creditcycle.data.rows import array_of, arrays_of, frame_from, numbered
from creditcycle.design.columns import BlockDesign, Level
from creditcycle.errors import Notice
from creditcycle.families.family import DefaultFamily, LgdFamily
from creditcycle.records import Floats, Indices, Mask
from creditcycle.spec.fields import LgdSpec, Spec, family_of
from creditcycle.spec.terms import quote

# The attribute whose levels have their own variance or cut-offs.
SHAPED_BY = {"macro": "series", "transitions": "rating", "edf": "firm"}

_MOST_SIZED_CELLS = 64

NO_EXPOSURES = "no_exposures"


@dataclass(frozen=True)
class Observed:
    rows: pd.DataFrame  # `period` and the attributes, sorted by period
    data: Floats  # (rows, width), laid out as the family's file says
    warnings: tuple[Notice, ...] = ()

    def without(self, rows: Mask, why: Notice) -> "Observed":
        kept = self.rows[~rows].reset_index(drop=True)
        return Observed(kept, self.data[~rows], (*self.warnings, why))


def macro_rows(values: Floats, series: Sequence[str], periods: range) -> Observed:
    """`values` is (periods, series), standardised, with NaN where missing."""
    period, column = np.nonzero(~np.isnan(values))
    rows = pd.DataFrame({"period": period + periods.start, "series": np.array(series)[column]})
    return Observed(rows, values[period, column][:, None])


def transition_rows(panel: Panel, periods: range) -> Observed:
    table = _within(panel, "transitions", periods).rename(columns={"from": "rating"})
    # Default is absorbing, so those who stay in it say nothing.
    table = table[(table["count"] > 0) & (table["rating"] != DEFAULT_STATE)]
    rows, cell = distinct(table[["period", *attributes(panel, "transitions")]])
    states = pd.Index([*panel.ratings, DEFAULT_STATE])
    counts = np.zeros((len(rows), len(states)))
    np.add.at(counts, (cell, states.get_indexer(table["to"])), table["count"].to_numpy(float))
    return Observed(rows, counts, _periods_apart(panel, "transitions", rows))


def default_rows(panel: Panel, periods: range, spec: Spec) -> Observed:
    cells, exposures, defaults = _exposed(panel, periods)
    rows, family = _frame(cells), cast(DefaultFamily, family_of(spec, "defaults"))
    data = family.pack(exposures, np.maximum(defaults, 0))
    warnings = _periods_apart(panel, "defaults", rows)
    if negative := np.sum(defaults < 0):
        message = f"Of {len(rows):,} rates, {negative:,} are net recoveries, and count as zero."
        warnings += (Notice("net_recoveries", message),)
    if "exposures" not in panel.frame("defaults"):
        message = (
            "The rates have no exposures, so `exposures` is null, and a figure for several cells "
            "weighs them equally."
        )
        warnings += (Notice(NO_EXPOSURES, message),)
    return Observed(rows, data, warnings)


def lgd_values(panel: Panel, periods: range, spec: Spec) -> tuple[pd.DataFrame, list[Notice]]:
    """One row a default, with `lgd` inside (0, 1) unless the family allows the ends."""
    table, boundary = _within(panel, "lgd", periods), (spec.lgd or LgdSpec()).boundary
    low, high = table["lgd"] <= 0, table["lgd"] >= 1
    if cast(LgdFamily, family_of(spec, "lgd")).has_ends:
        past = ((table["lgd"] < 0) | (table["lgd"] > 1)).sum()
        message = (
            f"{past} of {len(table)} LGDs lie below 0 or above 1, and count as 0 and 1. That takes "
            f"their mean from {table['lgd'].mean():.4g} to {table['lgd'].clip(0, 1).mean():.4g}."
        )
        return table.assign(lgd=table["lgd"].clip(0, 1)), [Notice("lgd_boundary", message)] * bool(
            past
        )
    if not (low | high).any():
        return table, []
    if boundary == "drop":
        table, treatment = table[~(low | high)], "were left out"
    else:
        inside = table["lgd"].mask(low, boundary).mask(high, 1 - boundary)
        table = table.assign(lgd=inside)
        treatment = f"were moved to {boundary:g} and {1 - boundary:g}"
    message = (
        f"{low.sum() + high.sum()} of {len(low)} LGDs are at or past the ends of (0, 1): "
        f"{low.sum()} at or below 0 and {high.sum()} at or above 1. They {treatment}, as "
        "lgd.boundary says. The tails of the fitted LGD depend on that choice. The family "
        "inflated_beta takes them as they are."
    )
    return table, [Notice("lgd_boundary", message)]


def lgd_rows(panel: Panel, periods: range, spec: Spec, used: Sequence[str]) -> Observed:
    """Defaults that agree in period and in the `used` attributes share a row."""
    table, warnings = lgd_values(panel, periods, spec)
    rows, cell = distinct(table[["period", *used]])
    singles = cast(LgdFamily, family_of(spec, "lgd")).pack(table["lgd"].to_numpy(float))
    sums = [np.bincount(cell, each, len(rows)) for each in singles.T]
    return Observed(rows, np.column_stack(sums).astype(float), tuple(warnings))


def edf_rows(panel: Panel, periods: range) -> Observed:
    table = _within(panel, "edf", periods).reset_index(drop=True)
    edf = table["edf"].to_numpy(float)
    at_ends = (edf <= 0) | (edf >= 1)
    log_survival = np.log1p(-np.where(at_ends, 0.5, edf)) / (
        panel.edf_years * panel.frequency.per_year
    )
    log_odds = np.log(-np.expm1(log_survival)) - log_survival
    observed = Observed(table[["period", *panel.attributes("edf")]], log_odds[:, None])
    if not at_ends.any():
        return observed
    message = f"{at_ends.sum()} EDFs of exactly 0 or 1 have no log-odds and were left out."
    return observed.without(at_ends, Notice("edf_boundary", message))


def default_counts(panel: Panel, block: str, periods: range, *, net: bool = False) -> pd.DataFrame:
    """`period`, the attributes, `exposures` and `defaults`, from a block that gives PDs.

    A rate's defaults are its share of the exposures, which are 1 where the table has none. A firm
    with an EDF is one exposure, and its defaults are its PD for the period. A net recovery counts
    as no defaults or, with `net`, as negative ones.
    """
    if block == "edf":
        firms = edf_rows(panel, periods)
        return firms.rows.assign(exposures=1.0, defaults=expit(firms.data[:, 0]))
    if block == "defaults":
        cells, exposures, defaults = _exposed(panel, periods)
        defaults = defaults if net else np.maximum(defaults, 0)
        return _frame({**cells, "exposures": exposures, "defaults": defaults})
    moves = transition_rows(panel, periods)
    return moves.rows.assign(exposures=moves.data.sum(axis=1), defaults=moves.data[:, -1])


def sized_cells(panel: Panel, rows: pd.DataFrame) -> tuple[tuple[Level, ...], ...]:
    """The cells of default rates, unless there is only one, or too many for a size each."""
    texts = [a for a, text in attributes(panel, "defaults").items() if text]
    example = _numbered_rows(rows[a] for a in texts)[1] if texts else np.zeros(1, int)
    if not 1 < len(example) <= _MOST_SIZED_CELLS:
        return ()
    levels = [
        [Level(column=a, level=each) for each in own.tolist()]
        for a, own in arrays_of(rows, texts, example).items()
    ]
    return tuple(zip(*levels, strict=True))


def place_among(cells: Sequence[Sequence[Level]], rows: pd.DataFrame) -> np.ndarray:  # (rows,)
    """Each row's cell, or −1. The cells name the same columns."""
    kinds = np.zeros(len(cells) + len(rows), np.int64)  # of the cells, and then of the rows
    for levels in zip(*cells, strict=True):
        codes, values = pd.factorize(array_of(rows[levels[0].column]))
        code_of = {value: k for k, value in enumerate(values.tolist())}
        codes = np.concatenate([[code_of.get(each.level, -2) for each in levels], codes])
        # Renumbered, so that many columns cannot overflow.
        kinds = pd.factorize(kinds * (len(values) + 2) + codes)[0]
    place = np.full(len(kinds), -1)
    place[kinds[: len(cells)]] = np.arange(len(cells))
    return place[kinds[len(cells) :]]


def sized_place(layout: BlockDesign, rows: pd.DataFrame) -> np.ndarray:  # (rows,)
    """Each row's place in `layout.sized`, or −1."""
    if any(level.column not in rows for level in layout.sized[0]):
        return np.full(len(rows), -1)
    return place_among(layout.sized, rows)


def groups_of(block: str, layout: BlockDesign) -> tuple[str, ...]:
    """The series, ratings, firms or cells that have a shape of their own."""
    if layout.sized:
        return tuple(
            ":".join(f"{quote(each.column)}={quote(each.level)}" for each in cell)
            for cell in layout.sized
        )
    return layout.levels[SHAPED_BY[block]] if block in SHAPED_BY else ("",)


def group_in(block: str, layout: BlockDesign, rows: pd.DataFrame) -> Indices:  # (rows,)
    """Each row's place among those."""
    if layout.sized:  # a loan may lack the attributes, but then its PD does not need a size
        return np.maximum(sized_place(layout, rows), 0).astype("i4")
    if block not in SHAPED_BY:
        return np.zeros(len(rows), "i4")
    return pd.Index(groups_of(block, layout)).get_indexer(rows[SHAPED_BY[block]]).astype("i4")


def distinct(frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct rows in sorted order, and each row's place among them."""
    if frame.empty:
        return frame.iloc[:1].reset_index(drop=True), np.zeros(len(frame), np.intp)
    place, example = _numbered_rows(column for _, column in frame.items())
    return frame.take(example).reset_index(drop=True), place


def _numbered_rows(columns: Iterable[pd.Series]) -> tuple[np.ndarray, np.ndarray]:
    """`numbered`, for columns of any type."""
    codes = [pd.factorize(array_of(column), sort=True)[0] for column in columns]
    return numbered(*(np.where(each < 0, len(each), each) for each in codes))


def _periods_apart(panel: Panel, table: str, rows: pd.DataFrame) -> tuple[Notice, ...]:
    """Three dates in a row on a slower calendar are hardly gaps in the data."""
    frequency, periods = panel.frequency, np.unique(rows["period"].to_numpy())
    gaps = np.diff(periods)
    slower = (gaps > 1) & np.isin(gaps * frequency.months, (3, 6, 12))
    runs = np.flatnonzero(slower[1:] & (gaps[1:] == gaps[:-1]))
    if not len(runs):
        return ()
    gap = gaps[runs[0]]
    first, last = periods[runs[0]], periods[runs[gaps[runs] == gap][-1] + 2]
    message = (
        f"From {frequency.label(first)} to {frequency.label(last)}, {table} come "
        f"{gap * frequency.months} months apart, but each count is taken as {frequency}. If it "
        f"covers all those months, its rates are taken as about {gap} times too high, and PDs "
        "with them. Give the panel the counts' frequency, or leave those periods out of the sample."
    )
    return (Notice("periods_apart", message),)


def _exposed(panel: Panel, periods: range) -> tuple[dict[str, Any], Floats, Floats]:
    """Of the rows of `defaults` with exposures: their period and attributes, those exposures, and
    their defaults, which for a net recovery are negative."""
    table = panel.frame("defaults")
    period = table["period"].to_numpy()
    exposures = table["exposures"].to_numpy(float) if "exposures" in table else np.ones(len(period))
    rows = np.flatnonzero((period >= periods.start) & (period < periods.stop) & (exposures > 0))
    if panel.has_rates:
        defaults = exposures * table["rate"].to_numpy()
    else:
        defaults = table["defaults"].to_numpy(float)
    cells = arrays_of(table, ["period", *attributes(panel, "defaults")], rows)
    return cells, exposures[rows], defaults[rows]


def _frame(columns: dict[str, Any]) -> pd.DataFrame:
    return frame_from(columns, pd.RangeIndex(len(next(iter(columns.values())))), "str")


def _within(panel: Panel, table: str, periods: range) -> pd.DataFrame:
    frame = panel.frame(table)
    period = frame["period"].to_numpy()
    inside = (period >= periods.start) & (period < periods.stop)
    return frame if inside.all() else frame[inside]
