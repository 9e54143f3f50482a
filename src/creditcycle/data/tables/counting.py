"""Transitions, exposures and defaults from a rating history, by the papers' rules.

A firm is exposed in a period if it is rated when the period starts and not withdrawn when it ends.
The work follows the number of actions, not of firms times periods.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from creditcycle.data import limits
from creditcycle.data.builder import PanelBuilder
from creditcycle.data.options import DEFAULT_STATE, WITHDRAWN, HistoryOptions
from creditcycle.data.tables import cells, frames
from creditcycle.data.tables.cures import split_at_cures
from creditcycle.data.tables.history import of_firms

_NEVER = np.iinfo(np.int32).max
_EVER = range(_NEVER)
_BORN, _UNTIL, _WEIGHT = "\tborn", "\tuntil", "\tweight"


def count_history(builder: PanelBuilder, periods: range = _EVER) -> dict[str, pd.DataFrame]:
    """The counts in these periods. `builder.counting` tells of the whole history."""
    if not has_history(builder):
        return {}
    return _tables(builder, _spells_of(builder, builder.tables["ratings"]), periods)


def has_history(builder: PanelBuilder) -> bool:
    return bool(len(builder.tables.get("ratings", ()))) and builder.metadata.history_end is not None


def changed_periods(before: PanelBuilder, builder: PanelBuilder) -> dict[str, np.ndarray]:
    """By table, the periods of the history `before` whose counts are now different.

    Counts add up over firms, so only those that changed are counted, their old spells negatively.
    """
    old, new = before.tables["ratings"], builder.tables["ratings"]
    # A new snapshot withdraws the firms that it does not list.
    if builder.changed_firms is not None and not builder.options.history.snapshots:
        firms = builder.changed_firms.append([_related(old), _related(new)])
        old, new = of_firms(old, firms), of_firms(new, firms)
    spells = [
        _spells_of(replace(side, counting={}), actions).assign(**{_WEIGHT: weight})
        for side, actions, weight in ((before, old, -1), (builder, new, 1))
    ]
    known = range((before.metadata.history_end or 0) + 1)
    return {
        table: np.unique(rows["period"][rows[frames.measures_of(table, rows)].any(axis=1)])
        for table, rows in _tables(builder, frames.stack(spells), known).items()
    }


def _related(actions: pd.DataFrame) -> pd.Index:
    """Parents and their subsidiaries, whose defaults bear on each other's."""
    subsidiaries = actions["firm"].array[actions["parent"].array.codes >= 0]
    parents = actions["parent"].array.categories
    return parents.append(subsidiaries.remove_unused_categories().categories)


def _spells_of(builder: PanelBuilder, actions: pd.DataFrame) -> pd.DataFrame:
    options, end = builder.options.history, builder.metadata.history_end or 0
    if options.snapshots:
        actions = _with_absences(actions, bool(options.bands))
    if options.probation is not None:
        last_day = int(builder.frequency.last_days(end))
        actions, builder.counting["cures"] = split_at_cures(actions, options.probation, last_day)
    spells = _spells(builder, _effective(builder, actions), end)
    defaults = (spells["to"] == len(builder.scale.ratings)) & (spells[_UNTIL] >= _start(builder))
    builder.counting["defaults counted"] = int(defaults.sum())
    return spells


def _start(builder: PanelBuilder) -> int:
    start = builder.options.history.start
    return 0 if start is None else builder.frequency.parse(start)


def _tables(builder: PanelBuilder, spells: pd.DataFrame, periods: range) -> dict[str, pd.DataFrame]:
    options, states = builder.options.history, (*builder.scale.ratings, DEFAULT_STATE)
    spells = _within(spells, max(periods.start, _start(builder)), periods.stop)
    moves = _moves(spells, len(builder.scale.ratings))
    if options.age:
        years = (moves["period"] - 1 - moves[_BORN]) // builder.frequency.per_year
        moves = moves.drop(columns=_BORN).assign(age=_ages(years.to_numpy(), options))
    for name in moves.columns.intersection(
        ["from", "to", *["initial_rating"] * options.initial_rating]
    ):
        moves[name] = pd.Categorical.from_codes(moves[name], states)
    cell = [name for name in moves.columns if name not in ("to", "count")]
    transitions = moves.groupby([*cell, "to"], as_index=False, sort=False)["count"].sum()
    defaults = (
        transitions.assign(
            defaults=transitions["count"].where(transitions["to"] == DEFAULT_STATE, 0)
        )
        .groupby(cell, as_index=False, sort=False)[["count", "defaults"]]
        .sum()
        .rename(columns={"from": "rating", "count": "exposures"})
    )
    return {"transitions": transitions, "defaults": defaults}


def _with_absences(actions: pd.DataFrame, with_defaults: bool) -> pd.DataFrame:
    """A withdrawal on the first date that no longer lists a firm. `with_defaults` says that
    defaults stand on the snapshots' dates, rather than on days of their own."""
    listed = actions[actions["rating"] != DEFAULT_STATE]
    dates = np.unique((actions if with_defaults else listed)["date"])
    following = np.searchsorted(dates, listed["date"], side="right")
    expected = listed[following < len(dates)].assign(date=dates[following[following < len(dates)]])
    absent = expected[frames.positions_in(actions, expected, ["firm", "date"]) < 0]
    gone = pd.Categorical.from_codes(np.zeros(len(absent), np.int8), pd.Index([WITHDRAWN], "str"))
    return frames.stack([actions, absent.assign(rating=gone)])


def _effective(builder: PanelBuilder, actions: pd.DataFrame) -> pd.DataFrame:
    """The actions that count, by firm and date, with `firm` and `from` as positions."""
    ratings, counting = builder.scale.ratings, builder.counting
    default, withdrawn = len(ratings), len(ratings) + 1
    states = [*ratings, DEFAULT_STATE, WITHDRAWN]
    labels, firms = actions["rating"].array, actions["firm"].array
    order = np.argsort(
        (firms.codes.astype(np.int64) << 32) + actions["date"].to_numpy(), stable=True
    )
    firm, day = firms.codes[order], actions["date"].to_numpy()[order]
    positions = [states.index(label) if label in states else -1 for label in labels.categories]
    state = np.array(positions, np.int8)[labels.codes[order]]

    default_day = np.full(len(firms.categories), _NEVER, np.int64)
    np.minimum.at(default_day, firm[state == default], day[state == default])
    counts = day <= default_day[firm]
    counting["actions after a firm's first default, left out"] = int((~counts).sum())

    defaulting = np.flatnonzero(counts & (state == default))
    parents = _carried(actions["parent"].array[order], firm)[defaulting]
    parent = np.append(firms.categories.get_indexer(parents.categories), -1)[parents.codes]
    parent_of = np.full(len(default_day), -1)
    parent_of[firm[defaulting]] = parent
    near = np.abs(default_day[parent] - day[defaulting]) <= builder.options.history.parent_days
    # A firm that is its own parent, or its parent's, is no subsidiary.
    following = defaulting[(parent >= 0) & near & (parent_of[parent] != firm[defaulting])]
    state[following], default_day[firm[following]] = withdrawn, _NEVER
    counting["defaults with the parent's, counted as withdrawals"] = len(following)

    overruled = counts & (state == withdrawn) & (default_day[firm] < _NEVER)
    counting["withdrawals that a default followed, ignored"] = int(overruled.sum())
    columns = {"firm": firm, "period": builder.frequency.of_days(day).astype(np.int32)}
    for name in frames.attributes_of("ratings", actions):
        column = actions[name].array[order]
        if isinstance(column, pd.Categorical):
            column = _carried(column, firm)
            column = column.set_categories(column.categories.union([cells.UNKNOWN])).fillna(
                cells.UNKNOWN
            )
        columns[name] = column
    return pd.DataFrame(columns | {"from": state}, copy=False)[counts & ~overruled]


def _carried(labels: pd.Categorical, firm: np.ndarray) -> pd.Categorical:
    """Each empty label is the firm's last one."""
    if not len(labels.categories):
        return labels
    fresh = (labels.codes >= 0) | (np.diff(firm, prepend=-1) != 0)
    return labels[np.maximum.accumulate(np.where(fresh, np.arange(len(firm)), 0))]


def _spells(builder: PanelBuilder, actions: pd.DataFrame, end: int) -> pd.DataFrame:
    """One row for each rating held at a period's end: until which period, and what came then."""
    options, ratings = builder.options.history, len(builder.scale.ratings)
    firm, period, state = (actions[name].to_numpy() for name in ("firm", "period", "from"))
    rated = np.flatnonzero(state < ratings)
    firsts = rated[np.diff(firm[rated], prepend=-1) != 0]
    first = np.zeros(int(firm.max(initial=0)) + 1, np.int64)
    first[firm[firsts]] = firsts
    for name, wanted in (("age", options.age), ("initial_rating", options.initial_rating)):
        if wanted and name in actions:
            raise cells.table_refusal("ratings", f"It has a column {name!r} already: rename it.")
    if options.age:
        actions = actions.assign(**{_BORN: period[first[firm]]})
    if options.initial_rating:
        actions = actions.assign(initial_rating=state[first[firm]])

    closes = np.append((firm[1:] != firm[:-1]) | (period[1:] != period[:-1]), True)[: len(firm)]
    builder.counting["actions overtaken within their period"] = int((~closes).sum())
    actions, firm, period, state = actions[closes], firm[closes], period[closes], state[closes]
    continued = np.append(firm[1:] == firm[:-1], False)[: len(firm)]
    following = np.where(continued, np.roll(state, -1), -1).astype(np.int8)
    until = np.where(continued, np.roll(period, -1), end + 1).astype(np.int32)
    held = state < ratings
    unseen = (state == ratings).sum() - (following[held] == ratings).sum()
    builder.counting["defaults of firms not rated when the period began, left out"] = int(unseen)
    builder.counting["withdrawals"] = int((following[held] > ratings).sum())
    return actions.drop(columns="firm").assign(**{_UNTIL: until, "to": following})[held]


def _within(spells: pd.DataFrame, start: int, stop: int) -> pd.DataFrame:
    """The parts of the spells that count from the period `start` until before `stop`."""
    if (start, stop) == (_EVER.start, _EVER.stop):
        return spells
    spells = spells[(spells[_UNTIL] >= start) & (spells["period"] < stop - 1) & (start < stop)]
    cut = {
        _UNTIL: np.minimum(spells[_UNTIL], stop),
        "to": spells["to"].mask(spells[_UNTIL] >= stop, -1),
    }
    return spells.assign(period=np.maximum(spells["period"], start - 1), **cut)


def _moves(spells: pd.DataFrame, ratings: int) -> pd.DataFrame:
    """Counts by cell, period and rating at its end."""
    cell = [name for name in spells.columns if name not in ("period", _UNTIL, _WEIGHT, "to")]
    group = frames.group_codes(spells, cell)
    weight = np.broadcast_to(spells.get(_WEIGHT, 1), len(spells))
    span = int(spells[_UNTIL].to_numpy().max(initial=0)) + 1
    start, until = (
        group * span + spells["period"].to_numpy() + 1,
        group * span + spells[_UNTIL].to_numpy(),
    )

    # A cell's number of stayers changes only where a spell starts or stops.
    changes = _sums(start, weight).sub(_sums(until, weight), fill_value=0).sort_index()
    edges, staying = changes.index.to_numpy(), changes.to_numpy().cumsum().astype(np.int64)
    lengths = np.where(staying != 0, np.diff(edges, append=0), 0)
    limits.within(int(lengths.sum()), limits.ROWS, "combinations of period and cell in the history")
    stays = np.repeat(edges - (lengths.cumsum() - lengths), lengths) + np.arange(lengths.sum())

    to = spells["to"].to_numpy()
    moved = (to >= 0) & (to <= ratings)
    ends = _sums(until[moved] * (ratings + 1) + to[moved], weight[moved])
    ended = ends.index.to_numpy()
    groups, periods = np.divmod(np.concatenate([stays, ended // (ratings + 1)]), span)
    rows = spells[cell].take(frames.first_of_group(group)[groups]).reset_index(drop=True)
    to = np.concatenate([rows["from"].to_numpy()[: len(stays)], ended % (ratings + 1)])
    counts = np.concatenate([np.repeat(staying, lengths), ends])
    return rows.assign(period=periods, to=to, count=counts)


def _sums(keys: np.ndarray, weights: np.ndarray) -> pd.Series:
    places, distinct = pd.factorize(keys)
    return pd.Series(np.bincount(places, weights).astype(np.int64), distinct)


def _ages(years: np.ndarray, options: HistoryOptions) -> np.ndarray | pd.Categorical:
    if isinstance(options.age, bool):
        return years.astype(float)
    edges = sorted(set(options.age))
    names = [
        *(f"{low}-{high}" for low, high in zip([0, *edges], edges, strict=False)),
        f"{edges[-1]}+",
    ]
    return pd.Categorical.from_codes(np.searchsorted(edges, years, side="right"), names)
