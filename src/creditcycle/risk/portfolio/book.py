"""A portfolio laid out for the kernel, with obligors who can be drawn together in pools."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from creditcycle.design.drivers import Signals
from creditcycle.design.tables import distinct
from creditcycle.errors import Notice
from creditcycle.families.family import FittedFamily
from creditcycle.model import Fitted, Future
from creditcycle.records import Floats, Indices, Mask
from creditcycle.risk.chains import Chains, chains_of, distinct_groups, lgd_family, pd_attributes
from creditcycle.risk.holdings import Holdings

HAZARD = -1
"""The rating of an obligor who does not migrate. Its odds of default are its own times a cell's."""
MOST_IN_POOL = 4096
"""So that a pool's shuffle and its facilities stay in the processor's cache."""
MOST_SPELLED_OUT = 4_000_000
_LARGEST_COUNT = 256
_BUCKET = np.log(2) / 2  # the spread of a pool's log-odds: about a sixth of its candidates fail
_LOG_ODDS_LIMIT = 300
_USUAL_LGD = 0.5  # stands for the model's where only the sizes of losses are compared
_CERTAIN = 100  # what makes a loan in default fail in the first period of every path


@dataclass(frozen=True)
class Book:
    """An obligor here is one borrower, or one row with a `count`."""

    pd: Signals  # each group that migrates has one for each rating; then come the hazards
    cutoffs: Floats  # (sets, ratings, ratings), as in `Chains`
    pools: Indices  # (pools, 4) the first signal, today's rating, and the range in `members`
    members: Indices  # obligors, riskiest first in a pool, each as often as its `count`
    crowds: Indices  # (crowds, 4) like `pools`, with the range of one obligor of a large `count`
    crowd_sizes: Floats  # (crowds,)
    odds: Floats  # (obligors,) under HAZARD
    first_facility: Indices  # (obligors + 1,)
    facilities: Floats  # (rows, 4) ead, own LGD or NaN, maturity in periods, first LGD cell
    rows: Indices  # (rows,) each facility's row in the portfolio
    lgd: Signals  # for each LGD cell, one for each kind of default
    shares: Floats  # (LGD cells, kinds) cumulative, ending in 1
    lgd_by_rating: bool  # then a group that migrates has an LGD cell for each rating
    lgd_family: FittedFamily
    # If a cell's obligors share a draw of the family, each such cell has its own signal:
    move_family: FittedFamily  # of those who migrate, with a shape for each signal
    pd_family: FittedFamily  # of the others, likewise
    migrating: Indices  # (signals,) for a hazard, that of those who migrate in its cell, or −1
    sharing: Indices  # the pools, and the crowds numbered after them, by cell and riskiest first
    discounts: Floats  # (horizon,) from the end of each period to today
    spreads: Floats  # (ratings,) a period, or empty
    event_losses: Floats  # (pools + crowds,) roughly what a member's default loses
    warnings: tuple[Notice, ...]

    @property
    def walks(self) -> bool:
        """Whether ratings matter on the way, so that obligors are followed through their moves."""
        return len(self.spreads) > 0 or self.lgd_by_rating


def lay_out(
    fitted: Fitted,
    future: Future,
    holdings: Holdings,
    discounts: Floats,
    spreads: Floats,
    *,
    by_size: bool = False,  # gives large obligors pools of their own, so that they can be twisted
) -> Book:
    placement, signals = holdings.placement, _Signals(len(holdings.ead))
    shift = np.where(holdings.defaulted, _CERTAIN, placement.shift)
    own_pd = ~np.isnan(shift)
    family = fitted.design.count_family(fitted.pd_block)
    passes = [(True, ~own_pd), (False, own_pd)]
    migrates = fitted.pd_block == "transitions" and len(fitted.design.ratings) > 1
    if family.shares_variation and not migrates:
        passes = [(False, np.ones_like(own_pd))]  # those with their own PDs share their cell's draw
    sharers = []  # the cell of each signal, where each has a draw
    for migrate, rows in passes:
        if rows.any():
            used, cell = np.unique(placement.cell[rows], return_inverse=True)
            cells = placement.cells.iloc[used].reset_index(drop=True)
            chains, apart = chains_of(fitted, future, cells, migrate=migrate), None
            if family.shares_variation:
                own, apart = _sharers(fitted, chains, cells, migrate)
                sharers.append(own)
            signals.add(chains, rows, cell, apart)
    shapes, migrating = np.empty((0, 0)), np.empty(0)
    if sharers:
        every = pd.concat(sharers, ignore_index=True)
        shapes, place = future.shapes(fitted.pd_block, every), distinct(every)[1]
        first = np.unique(place, return_index=True)[1][place]
        migrating = np.where(first < np.arange(len(first)), first, -1)
    log_odds = signals.log_odds + np.where(own_pd, shift, 0.0)
    risk = np.column_stack(
        [signals.cell, signals.rating, np.clip(log_odds, -_LOG_ODDS_LIMIT, _LOG_ODDS_LIMIT)]
    )

    rows = np.argsort(holdings.obligor, kind="stable")
    first_facility = np.append(0, np.cumsum(np.bincount(holdings.obligor)))
    leads = rows[first_facility[:-1]]
    checker = holdings.checker()
    checker.flag(
        np.abs(risk - risk[leads[holdings.obligor]]).max(axis=1) > 1e-9,
        "obligor",
        "an obligor's facilities default together, so they need the same rating, pd and attributes",
    )
    checker.finish()

    # Obligors are renumbered in the order of the pools, which then read memory in one stretch.
    order = np.lexsort((-risk[leads, 2], risk[leads, 1], risk[leads, 0]))
    rows = np.argsort(np.argsort(order)[holdings.obligor], kind="stable")
    first_facility = np.append(0, np.cumsum(np.diff(first_facility)[order]))
    risk, count = risk[leads[order]], holdings.count[leads[order]]
    crowded = count > _largest_spelled_out(count)
    members = np.repeat(np.arange(len(count)), np.where(crowded, 0, count).astype(int))
    crowds = np.flatnonzero(crowded)
    terms = [holdings.ead, holdings.lgd, holdings.at_risk, signals.lgd_cell]
    lgds = np.where(np.isnan(holdings.lgd), _USUAL_LGD, holdings.lgd)
    at_risk = np.minimum(holdings.at_risk / len(discounts), 1)
    sizes = np.bincount(holdings.obligor, holdings.ead * lgds * at_risk)[order]
    pools, members = _pools(risk, members, _size_classes(sizes, count) * by_size)
    upto, (first_member, end) = np.append(0, np.cumsum(sizes[members])), pools[:, 2:].T
    in_pools = (upto[end] - upto[first_member]) / (end - first_member)
    riskiest = np.append(members[pools[:, 2]], crowds)
    sharing = np.argsort(riskiest, kind="stable") if family.shares_variation else np.empty(0)
    return Book(
        pd=_joined(signals.pd),
        cutoffs=np.ascontiguousarray(signals.cutoffs),
        pools=pools,
        members=members.astype("i4"),
        crowds=np.column_stack([risk[crowds, :2], crowds, crowds + 1]).astype("i4", order="C"),
        crowd_sizes=count[crowds],
        odds=np.exp(risk[:, 2]),
        first_facility=first_facility.astype("i4"),
        facilities=np.column_stack(terms)[rows],
        rows=rows.astype("i4"),
        lgd=_joined(signals.lgd),
        shares=_cumulative(signals.shares),
        lgd_by_rating=signals.lgd_by_rating and bool(np.isnan(holdings.lgd).any()),
        lgd_family=lgd_family(fitted, future),
        move_family=FittedFamily(family.name, np.ascontiguousarray(shapes)),
        pd_family=family.of_defaults(shapes),
        migrating=migrating.astype("i4"),
        sharing=sharing.astype("i4"),
        discounts=discounts,
        spreads=spreads,
        event_losses=np.append(in_pools, sizes[crowds]),
        warnings=tuple(dict.fromkeys(signals.warnings)),
    )


def _sharers(
    fitted: Fitted, chains: Chains, cells: pd.DataFrame, migrate: bool
) -> tuple[pd.DataFrame, np.ndarray]:
    """The cells that have a draw each, and each group's place among them. Groups that migrate have
    one at every rating."""
    frame = cells[list(pd_attributes(fitted))].iloc[np.unique(chains.group, return_index=True)[1]]
    if not migrate:
        return distinct(frame)
    groups, place = distinct(frame.drop(columns="rating"))
    return groups.merge(pd.DataFrame({"rating": fitted.design.ratings}), how="cross"), place


class _Signals:
    """Gathers the signals of some rows at a time. Cells with the same signals share them, and so
    do hazards that differ by a constant, as those of a numeric attribute do."""

    def __init__(self, rows: int) -> None:
        self.cell, self.rating, self.log_odds, self.lgd_cell = np.zeros((4, rows))
        self.pd: list[Signals] = []
        self.lgd: list[Signals] = []
        self.shares: list[Floats] = []
        self.warnings: list[Notice] = []
        self.cutoffs, self.lgd_by_rating = np.empty((1, 0, 0)), False

    def add(self, chains: Chains, rows: Mask, cell: np.ndarray, apart: np.ndarray | None) -> None:
        """`apart` (groups,) numbers the signals, where equal ones must not be merged."""
        group, base, states = chains.group[cell], chains.base, chains.states
        if states == 1:
            self.rating[rows] = HAZARD
            self.log_odds[rows] = base[0, group, 0] - chains.cutoffs[0, 0, 0]
            base = np.round(base - base[0], 12) + 0.0
        else:
            self.rating[rows], self.cutoffs = chains.state[cell], chains.cutoffs
        if apart is None:
            kept, place = distinct_groups(base, chains.loadings)
        else:
            kept, place = np.unique(apart, return_index=True)[1], apart
        self.cell[rows] = sum(each.base.shape[1] for each in self.pd) + place[group] * states
        self.pd.append(_flat(base[:, kept], chains.loadings[:, kept]))

        groups, lgd_states, kinds = chains.lgd_shares.shape
        self.lgd_cell[rows] = sum(map(len, self.shares)) + group * lgd_states
        self.lgd.append(_flat(chains.lgd_base, chains.lgd_loadings))
        self.shares.append(chains.lgd_shares.reshape(groups * lgd_states, kinds))
        self.lgd_by_rating |= lgd_states > 1
        self.warnings += chains.warnings


def _flat(base: Floats, loadings: Floats) -> Signals:
    cells = base[0].size
    return Signals(
        base.reshape(len(base), cells), loadings.reshape(len(loadings), cells, loadings.shape[-1])
    )


def _joined(parts: list[Signals]) -> Signals:
    steps = max(len(part.base) for part in parts)

    def join(arrays: list[Floats]) -> Floats:
        stretched = [np.broadcast_to(each, (steps, *each.shape[1:])) for each in arrays]
        return np.ascontiguousarray(np.concatenate(stretched, axis=1))

    return Signals(join([part.base for part in parts]), join([part.loadings for part in parts]))


def _cumulative(shares: list[Floats]) -> Floats:
    upto = np.cumsum(np.vstack(shares), axis=1)
    return np.ascontiguousarray(upto / upto[:, -1:])


def _largest_spelled_out(count: Floats) -> int:
    """Rows up to this `count` join the pools, where they cost nothing until they default."""
    largest = _LARGEST_COUNT
    while count[count <= largest].sum() > MOST_SPELLED_OUT:
        largest //= 2
    return largest


def _size_classes(sizes: np.ndarray, count: Floats) -> np.ndarray:  # (obligors,)
    """0 up to twice the mean size, and then 1 more for each doubling."""
    mean = max(np.average(sizes, weights=count), 1e-300)
    return np.log2(np.maximum(sizes / mean, 1)).astype(int)


def _pools(risk: Floats, members: np.ndarray, classes: np.ndarray) -> tuple[Indices, np.ndarray]:
    """The pools, and the members in their order. `risk` (obligors, 3) is the signal, the rating and
    the log-odds, by which obligors are sorted. No pool mixes `classes` (obligors,)."""
    alike = np.column_stack([risk[:, :2], np.floor(risk[:, 2] / _BUCKET)])
    bucket = np.cumsum((np.diff(alike, axis=0, prepend=alike[:1]) != 0).any(axis=1))
    bucket = bucket * (classes.max() + 1) + classes
    members = members[np.argsort(bucket[members], kind="stable")]
    bucket = bucket[members]
    first = np.flatnonzero(
        (np.arange(len(members)) - np.searchsorted(bucket, bucket)) % MOST_IN_POOL == 0
    )
    end = np.append(first, len(members))[1:]
    return np.column_stack([risk[members[first], :2], first, end]).astype("i4", order="C"), members
