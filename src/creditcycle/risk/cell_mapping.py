"""From a user's rows of attributes to the model's distinct cells."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from creditcycle.data.options import DEFAULT_STATE, WITHDRAWN
from creditcycle.data.panel import groups_of
from creditcycle.data.rating_scales import Scale, agency_order
from creditcycle.data.rows import Checker, frame_from, numbered
from creditcycle.data.tapes.terms import in_percent
from creditcycle.errors import Notice, listing
from creditcycle.model import Fitted
from creditcycle.model.cache import cached
from creditcycle.records import Floats, Mask
from creditcycle.risk.chains import lgd_attributes, pd_attributes
from creditcycle.risk.through_the_cycle import MAX_DEVIATION, annual_log_odds, mean_for, stress_of

LEAST_PD = 1e-9
"""An own PD nearer than this to 0 or 1 is moved there."""
_LARGEST_NUMBER = 1e15
_LOWEST_RATIO, _HIGHEST_RATIO = 1 / 50, 20
"""Of an own PD to its rating's. The best credits of a broad class lie far below its average."""

Levels = dict[str, tuple[str, ...]]
Columns = dict[str, np.ndarray]  # numbers or NaN; for text, a place among its levels or −1


@dataclass(frozen=True)
class CellMapping:
    cells: pd.DataFrame  # the attributes that the model reads; NaN where one of the LGD's lacks
    cell: np.ndarray  # (rows,)
    shift: Floats  # (rows,) what an own PD adds to its cell's log-odds of default, else NaN
    warnings: tuple[Notice, ...]


def place(fitted: Fitted, checker: Checker, defaulted: Mask) -> CellMapping:
    """Reads the attributes and `pd`, an obligor's own through-the-cycle PD over one year. It raises
    whatever the checker has found, here or before."""
    levels, needed = _levels(fitted), pd_attributes(fitted)
    own = checker.numbers("pd", 0, 1, advice=in_percent("pd"))
    own[defaulted & (own == 1)] = np.nan
    columns: Columns = {}
    for name in dict.fromkeys((*needed, *lgd_attributes(fitted))):
        required = np.full(len(own), name in needed)
        if name == "rating" and name in levels:
            required &= ~checker.given("pd") & ~defaulted
            columns[name] = rating_places(fitted, checker, name, required)
            columns[name][defaulted & (columns[name] < 0) & np.isnan(own)] = _worst(fitted)
        elif name in levels:
            cause = f"the model was fitted on no such {name}; it knows {listing(levels[name], 25)}"
            columns[name] = checker.levels(name, levels[name], cause, required=required)
        else:
            most = _LARGEST_NUMBER
            columns[name] = checker.numbers(name, -most, most, required=required)
    checker.finish()

    warnings = _extrapolations(fitted, columns) + _regrouped(fitted, checker)
    rated = columns["rating"] >= 0 if "rating" in needed else np.zeros(len(own), bool)
    has_pd, shift = ~np.isnan(own), np.full(len(own), np.nan)
    if moved := np.sum((own < LEAST_PD) | (own > 1 - LEAST_PD)):
        message = f"{moved:,} own PDs at or next to 0 or 1 were moved {LEAST_PD:g} inside."
        warnings.append(Notice("own_pd_moved", message))
        own = np.clip(own, LEAST_PD, 1 - LEAST_PD)
    if "rating" in needed and "rating" in levels and (unrated := columns["rating"] < 0).any():
        others = {name: columns[name][unrated] for name in needed if name != "rating"}
        columns["rating"][unrated] = _nearest_ratings(fitted, others, levels, own[unrated])
        message = (
            f"{unrated.sum():,} rows have their own PD and no rating. Each moves with the cycle as "
            "the rating does whose through-the-cycle PD is nearest."
        )
        warnings.append(Notice("rating_from_pd", message))

    cells, cell = _distinct(columns, levels, len(own))
    if fitted.design.blocks[fitted.pd_block].unseen:
        for (column, cause), faulty in fitted.faults(fitted.pd_block, cells).items():
            checker.flag(faulty[cell], column, cause)
        checker.finish()
    if has_pd.any():
        stress = stress_of(fitted, cells)
        mean, deviation = (each[cell] for each in stress)
        cause = f"its cell's log-odds have a standard deviation of over {MAX_DEVIATION}"
        checker.flag(has_pd & ~(deviation <= MAX_DEVIATION), "pd", cause)
        checker.finish()
        year = fitted.design.frequency.per_year
        shift[has_pd] = mean_for(own[has_pd], deviation[has_pd], year) - mean[has_pd]
        if (compared := has_pd & rated & ~defaulted & (own > LEAST_PD)).any():
            usual = expit(annual_log_odds(*stress, year))[cell[compared]]
            warnings += _out_of_proportion(own[compared] / usual)
        if fitted.pd_block == "transitions":
            message = (
                f"{has_pd.sum():,} rows have their own PD, so they do not migrate: beyond a year, "
                "the PD of a good credit rises more slowly than its rating's does."
            )
            warnings.append(Notice("own_pd_no_migration", message))
    return CellMapping(cells, cell, shift, tuple(warnings))


def rating_levels(fitted: Fitted) -> tuple[str, ...]:
    return _levels(fitted).get("rating", ())


def rating_reader(fitted: Fitted) -> Callable[[str], str | None]:
    """From a label to one of the model's ratings, D or NR, as a rating history is read."""

    def reader() -> Callable[[str], str | None]:
        ratings = fitted.panel.ratings or rating_levels(fitted)
        states = (*ratings, DEFAULT_STATE, WITHDRAWN)
        groups = {name: each for name, each in groups_of(fitted.panel).items() if name in states}
        return lru_cache(1024)(Scale(ratings, groups).of_action)

    return cached(fitted, "rating reader", reader)


def rating_places(
    fitted: Fitted, checker: Checker, name: str, required: Mask | bool = False
) -> np.ndarray:
    """Each row's place among the model's levels of `rating`, or −1. D counts as the worst, and NR
    as none."""
    known, read = rating_levels(fitted), rating_reader(fitted)
    if not known:
        return np.full(len(checker.rows), -1)
    cause = (
        f"the model was fitted on no such rating; it knows {listing(known, 25)}. The option "
        "`groups` maps labels to them"
    )
    states = (*known, DEFAULT_STATE, WITHDRAWN)
    places = checker.levels(name, states, cause, required=required, read=read)
    unrated = places == len(known) + 1
    checker.flag(unrated & required, name, "a row that is not rated needs its own pd")
    return np.where(unrated, -1, np.where(places == len(known), _worst(fitted), places))


def _worst(fitted: Fitted) -> int:
    known = _levels(fitted)["rating"]
    ordered = [each for each in fitted.panel.ratings or agency_order(known) or () if each in known]
    return known.index(ordered[-1]) if ordered else len(known) - 1


def _regrouped(fitted: Fitted, checker: Checker) -> list[Notice]:
    known, read = rating_levels(fitted), rating_reader(fitted)
    pairs = [
        f"{label} as {read(label)}"
        for label in checker.labels("rating")[1]
        if label not in known and read(label) in known
    ]
    return [Notice("ratings_grouped", f"Ratings were read: {listing(pairs, 25)}.")] if pairs else []


def _out_of_proportion(ratios: Floats) -> list[Notice]:
    """Percentages under 1 pass for fractions, and only the ratings give them away."""
    warnings = []
    for far, advice in (
        (ratios > _HIGHEST_RATIO, in_percent("pd")),
        (ratios < _LOWEST_RATIO, "Were they divided by 100 twice? Check their unit"),
    ):
        if far.any():
            message = (
                f"In {far.sum():,} of the {len(far):,} rows that have both, the own PD is about "
                f"{float(f'{np.median(ratios[far]):.2g}'):g} times the rating's. {advice}."
            )
            warnings.append(Notice("own_pd_out_of_proportion", message))
    return warnings


def _levels(fitted: Fitted) -> Levels:
    return cached(fitted, "levels", lambda: _all_levels(fitted))


def _all_levels(fitted: Fitted) -> Levels:
    blocks = fitted.design.blocks
    levels = dict(blocks["lgd"].levels) if "lgd" in blocks else {}
    # A level of the PD block's table is no mistake, though the sample has no LGD for it.
    for name in levels:
        held = fitted.cells(fitted.pd_block).frame.get(name, ())
        levels[name] = tuple(dict.fromkeys([*levels[name], *held]))
    return levels | blocks[fitted.pd_block].levels


def _extrapolations(fitted: Fitted, columns: Columns) -> list[Notice]:
    """Values far from the sample's are often in the wrong unit."""
    warnings, blocks = [], fitted.design.blocks
    for block in (name for name in (fitted.pd_block, "lgd") if name in blocks):
        for name in blocks[block].numeric:
            seen = fitted.sample.block(block).rows[name].to_numpy()
            low, high, margin = seen.min(), seen.max(), np.ptp(seen) / 10
            if beyond := np.sum((columns[name] < low - margin) | (columns[name] > high + margin)):
                message = (
                    f"In {beyond:,} rows {name} is well outside the range of the sample's {block}, "
                    f"{low:g} to {high:g}, so the model extrapolates. Check its unit."
                )
                warnings.append(Notice("attribute_outside_sample", message))
    return warnings


def _distinct(columns: Columns, levels: Levels, rows: int) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct cells, in an order that does not depend on that of the rows."""
    cell, example = numbered(*(columns.values() or [np.zeros(rows)]))
    cells = {
        name: pd.array(np.array([*levels[name], None])[values[example]], "str")
        if name in levels
        else values[example]
        for name, values in columns.items()
    }
    return frame_from(cells, pd.RangeIndex(len(example)), "str"), cell


def _nearest_ratings(fitted: Fitted, others: Columns, levels: Levels, pds: Floats) -> np.ndarray:
    groups, group = _distinct(others, levels, len(pds))
    nearest, least = np.zeros(len(pds), np.intp), np.full(len(pds), np.inf)
    for k, rating in enumerate(levels["rating"]):
        cells = groups.assign(rating=rating)
        odds = annual_log_odds(*stress_of(fitted, cells), fitted.design.frequency.per_year)
        for faulty in fitted.faults(fitted.pd_block, cells).values():
            odds[faulty] = np.inf
        distance = np.abs(odds[group] - logit(pds))
        nearest[distance < least] = k
        least = np.minimum(least, distance)
    return nearest
