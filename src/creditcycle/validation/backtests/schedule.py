"""A backtest's request, checked against its panel."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from creditcycle.data import Panel
from creditcycle.data.attributes import attributes
from creditcycle.errors import InputError, LimitError, Notice, listing
from creditcycle.model import check
from creditcycle.records import Floats
from creditcycle.spec.fields import PD_BLOCKS, Spec
from creditcycle.spec.pools import member_specs
from creditcycle.validation.backtests.outcomes import Outcomes, all_counts
from creditcycle.validation.backtests.request import BacktestRequest
from creditcycle.validation.groups import ALL, Groups, Subset
from creditcycle.validation.specs import naming

MAX_FITS = 5_000
MAX_GROUPS = 250
MAX_GROUP_PATHS = 20_000_000
MAX_FORECASTS = 250_000
_MOST_DEFAULT_LEVELS = 30


@dataclass(frozen=True)
class Schedule:
    request: BacktestRequest
    table: str  # of the defaults that are forecast
    counted: bool  # whether that table counts them, as rates and EDFs do not
    first_period: int  # of that table
    origins: range
    labels: list[str]  # of the origins
    groups: Groups
    realised: Floats  # (origins, groups), NaN where the data has no whole horizon
    warnings: tuple[Notice, ...]

    @property
    def overlap(self) -> int:
        """How many later forecasts share periods with each."""
        return (self.request.horizon - 1) // self.origins.step


def ending_at(spec: Spec, origin: str) -> Spec:
    return spec.model_copy(update={"sample": spec.sample.model_copy(update={"to": origin})})


def make_schedule(panel: Panel, request: BacktestRequest) -> Schedule:
    tables = _tables(panel, request)
    if request.conditional and "macro" not in panel.tables:
        raise InputError("conditional gives each forecast the later macros, but there are none.")
    counts = _agreed_counts(panel, tables)
    periods = range(counts["period"].min(), counts["period"].max() + 1)
    origins, horizon = _origins(panel, request, periods), request.horizon
    labels = [panel.frequency.label(origin) for origin in origins]
    last_known = panel.until(origins[-1])
    for name, spec in request.specs.items():
        with naming(name):
            check(last_known, ending_at(spec, labels[-1]))

    by, warnings = _groupings(panel, request, tables, counts)
    groups = Groups.of(counts, by, panel.ratings, _subsets(panel, request, tables, counts))
    _check_size(request, len(origins), len(groups))
    outcomes = Outcomes.of(counts, groups, range(periods.start, periods.stop + horizon))
    realised = outcomes.rates(horizon)[np.array(origins) + horizon - periods.start]
    if np.isnan(realised[:, 0]).all():
        raise InputError(
            f"No origin has {horizon} periods of {tables[0]} after it, without a gap, so no "
            "forecast could be scored."
        )
    if held := [name for name, spec in request.specs.items() if _has_fixed(spec)]:
        message = (
            f"The fixed parameters of {listing(held)} are the same at every origin. If they were "
            "estimated on later data, the backtest looks ahead."
        )
        warnings.append(Notice("fixed_not_refitted", message))
    if negative := (counts["defaults"] < 0).sum():
        message = (
            f"{negative:,} rates are net recoveries. In an outcome they offset the horizon's other "
            "periods, and an outcome below zero counts as zero."
        )
        warnings.append(Notice("net_recoveries", message))
    counted = tables[0] == "transitions" or (tables[0] == "defaults" and not panel.has_rates)
    return Schedule(
        request, tables[0], counted, periods.start, origins, labels, groups, realised, (*warnings,)
    )


def _has_fixed(spec: Spec) -> bool:
    return bool(spec.fixed) or any(member.spec.get("fixed") for member in spec.pool)


def _tables(panel: Panel, request: BacktestRequest) -> list[str]:
    """The tables behind the specs' PDs."""
    held = [table for table in PD_BLOCKS if table in panel.tables]
    if not held:
        raise InputError("A backtest needs a table of transitions, defaults or EDFs.")
    tables: set[str] = set()
    for name, given in request.specs.items():
        with naming(name):  # a pool's members agree in their PDs' table, or `check` refuses them
            spec = next(iter(member_specs(given).values()), given)
        own = [table for table in held if table in (spec.blocks or held)]
        if not own:
            raise InputError(f"The spec {name} has no PDs: its blocks lack {listing(held)}.")
        tables.add(spec.pd_from if spec.pd_from in own else own[0])
    return [table for table in held if table in tables] or [held[0]]


def _agreed_counts(panel: Panel, tables: list[str]) -> pd.DataFrame:
    counts = [all_counts(panel, table) for table in tables]
    totals = [each.groupby("period")[["exposures", "defaults"]].sum() for each in counts]
    if not all(totals[0].equals(each) for each in totals):
        raise InputError(
            f"Some specs take their PDs from {tables[0]} and some from {tables[-1]}, and the "
            "tables count different firms. Give all the specs one pd_from."
        )
    if counts[0].empty:
        raise InputError(f"The table {tables[0]} has no exposures.")
    return counts[0]


def _origins(panel: Panel, request: BacktestRequest, periods: range) -> range:
    given, horizon, frequency = request.origins, request.horizon, panel.frequency
    first = frequency.parse(given.first)
    last = frequency.parse(given.to) if given.to else max(periods[-1] - horizon, first)
    origins = range(first, last + 1, given.step or frequency.per_year)
    if not origins:
        raise InputError(f"origins.from is {given.first}, which is after origins.to, {given.to}.")
    if origins[0] < periods.start + horizon - 1 or origins[-1] > periods[-1]:
        raise InputError(
            f"The origins run from {given.first} to {frequency.label(origins[-1])}, and the "
            f"counts from {frequency.label(periods.start)} to {frequency.label(periods[-1])}. An "
            f"origin must lie among them, with a horizon's length ({horizon}) of them up to it."
        )
    return origins


def _groupings(
    panel: Panel, request: BacktestRequest, tables: list[str], counts: pd.DataFrame
) -> tuple[list[tuple[str, ...]], list[Notice]]:
    kinds = attributes(panel, tables[0])
    kinds = {a: text for a, text in kinds.items() if a in attributes(panel, tables[-1])}
    by: list[tuple[str, ...]] = [("rating",)] if "rating" in kinds else []
    if request.by is not None:
        by += [(each,) if isinstance(each, str) else (*dict.fromkeys(each),) for each in request.by]
        if unknown := [column for each in by for column in each if column not in kinds]:
            known = listing(kinds) or "no attributes"
            raise InputError(f"by names {listing(unknown)}, but {tables[0]} has {known}.")
        return by, []
    left_out, room = [], MAX_GROUPS - 1 - (counts["rating"].nunique() if by else 0)
    for column in (a for a, text in kinds.items() if text and a != "rating"):
        if (levels := counts[column].nunique()) > min(_MOST_DEFAULT_LEVELS, room):
            left_out.append(column)
        else:
            by.append((column,))
            room -= levels
    message = f"There are no groups by {listing(left_out)}, for too many levels. Name them in `by`."
    return by, [Notice("groups_left_out", message)] if left_out else []


def _subsets(
    panel: Panel, request: BacktestRequest, tables: list[str], counts: pd.DataFrame
) -> list[Subset]:
    kinds = attributes(panel, tables[0])
    texts = [a for a, text in kinds.items() if text and a in attributes(panel, tables[-1])]
    subsets = [Subset(*each) for each in request.subsets.items()]
    for subset in subsets:
        name = subset.name
        if name in (ALL, *kinds) or ":" in name:
            raise InputError(f"A subset cannot be called {name}, which would read as a grouping.")
        for column, levels in subset.levels.items():
            if column not in texts:
                known = listing(texts) or "none"
                raise InputError(f"{name} names {column}, but the text attributes are: {known}.")
            held = {*counts[column].unique(), *(panel.ratings if column == "rating" else ())}
            if unknown := [level for level in levels if level not in held]:
                raise InputError(f"{name} names {listing(unknown)}, which {column} never is.")
        if not subset.holds(counts).any():
            raise InputError(f"No cell of {tables[0]} is in the subset {name}.")
    return subsets


def _check_size(request: BacktestRequest, origins: int, groups: int) -> None:
    sizes = {
        "fits (specs × origins)": (len(request.specs) * origins, MAX_FITS),
        "groups": (groups, MAX_GROUPS),
        "groups × paths": (groups * request.paths, MAX_GROUP_PATHS),
        "forecasts (models × origins × groups)": (
            len(request.models) * origins * groups,
            MAX_FORECASTS,
        ),
    }
    for what, (size, limit) in sizes.items():
        if size > limit:
            raise LimitError(f"The backtest has {size:,} {what}; the limit is {limit:,}.")
