"""Each period's data beside its distribution given the periods before, for groups of cells.

That distribution is a mixture over draws of the period's factors and cells' effects, one draw for a
score-driven model, and over the members of a pool by their weights. Cells share the factors, so it
is a group's total that is judged, not each cell. Under the model, a group's transforms are then
independent through time and uniform.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, ndtr, softmax, stdtr

from creditcycle.design.sample import Block
from creditcycle.design.tables import lgd_values
from creditcycle.engines.interface import Process
from creditcycle.families.family import LgdFamily
from creditcycle.model import Fitted
from creditcycle.records import Floats, Indices
from creditcycle.spec.fields import BLOCKS, LgdSpec
from creditcycle.validation.diagnosis.members import explainers
from creditcycle.validation.groups import Groups
from creditcycle.validation.statistics import normal_scores

# Large panels use fewer of the draws. A group's tail probability costs as much as 20 signals.
_LEAST_DRAWS, _MOST_SIGNALS, _SIGNALS_A_TAIL = 64, 50_000_000, 20
# Each LGD of a period is judged given those before it, which thins the draws that count.
_MOST_LGDS_A_PERIOD = 50


class Step(NamedTuple):
    """Each (groups,) for one period, or (periods, groups). NaN where a group has no data."""

    realised: Floats
    predicted: Floats
    predicted_se: Floats  # from the draws
    std_dev: Floats
    pit: Floats


@dataclass(frozen=True)
class Errors:
    variable: str
    steps: Step
    singles: list[Floats] | None = None  # for each group, the transforms of its single LGDs


class _Period(NamedTuple):
    step: int  # its place among the periods asked for
    rows: slice  # of the block
    members: sparse.csc_array  # (groups, rows)
    signals: Floats  # (rows, draws)
    shapes: Floats  # (rows, draws or 1, the family's parameters)
    weights: Floats  # (draws,) that add up to 1
    owner: Indices  # (draws,) the member that made each
    rng: np.random.Generator


class OneStep:
    def __init__(
        self,
        fitted: Fitted,
        block: Block,
        groups: Groups,
        periods: range,
        seed: int,
        draws_of: Callable[[Process], Floats],  # its predictive draws, which all blocks share
    ) -> None:
        self._draws_of = draws_of
        self._fitted, self._block, self._periods, self._seed = fitted, block, periods, seed
        self._members = sparse.csc_array(groups.members(block.rows))
        self._explainers = explainers(fitted, block)

    def errors(self) -> list[Errors]:
        name = self._block.name
        if name == "lgd":
            return [self._lgds()]
        if name == "defaults":
            return [Errors("defaults", self._through_time(self._defaults))]
        if name == "transitions":
            return [
                Errors(move, self._through_time(partial(self._moves, move)))
                for move in ("defaults", "downgrades", "upgrades")
            ]
        return [Errors("value" if name == "macro" else "log_odds", self._through_time(self._means))]

    def _each_period(self) -> Iterator[_Period]:
        block, explainers = self._block, self._explainers
        cost = len(block.rows) + _SIGNALS_A_TAIL * self._members.shape[0] * len(block.start)
        most = max(_MOST_SIGNALS // (cost * len(explainers)), _LEAST_DRAWS)
        draws = [self._draws_of(each.fitted.process) for each in explainers]
        draws = [each[..., :: -(-each.shape[-1] // most)] for each in draws]
        owner = np.repeat(np.arange(len(draws), dtype="i4"), [each.shape[-1] for each in draws])
        weights = (np.array([each.weight for each in explainers]) / np.bincount(owner))[owner]
        effects = [e.fitted.drivers.effects.of_rows(block.name, block.rows) for e in explainers]
        for step, period in enumerate(self._periods):
            t = period - self._fitted.sample.periods.start
            rows = slice(block.start[t], block.start[t + 1])
            if rows.stop == rows.start:
                continue
            signals = np.hstack(
                [
                    _signals(each.linear[0][rows], each.linear[1][rows], effect[rows], own[t])
                    for each, effect, own in zip(explainers, effects, draws, strict=True)
                ]
            )
            shapes = np.stack([each.shapes[rows] for each in explainers], axis=1)
            shapes = shapes[:, owner] if len(explainers) > 1 else shapes
            rng = np.random.default_rng([self._seed, BLOCKS.index(block.name), period])
            yield _Period(step, rows, self._members[:, rows], signals, shapes, weights, owner, rng)

    def _through_time(self, judge: Callable[[_Period], Step]) -> Step:
        steps = np.full((len(Step._fields), len(self._periods), self._members.shape[0]), np.nan)
        with np.errstate(invalid="ignore", divide="ignore"):  # for groups with no data
            for period in self._each_period():
                steps[:, period.step] = judge(period)
        steps[:, ~(Step(*steps).std_dev > 0)] = np.nan
        return Step(*steps)

    def _defaults(self, period: _Period) -> Step:
        family, data = self._fitted.design.count_family("defaults"), self._block.data[period.rows]
        pds = family.pd(period.signals, period.shapes)
        return self._counts(period, family.defaults(data), pds)

    def _counts(self, period: _Period, events: Floats, chances: Floats) -> Step:
        """Given the factors, a group's total is taken to be of the family, with its mean and
        variance. That is exact for one cell, and for binomial cells with one probability."""
        family = self._fitted.design.count_family(self._block.name)
        firms = family.size(self._block.data[period.rows])[:, None]
        members, realised = period.members, period.members @ events
        means, squares = members @ (firms * chances), members @ (firms * chances**2)
        excess = members @ family.excess_variance(firms, chances, period.shapes)
        chance = np.where(means > 0, squares / means, 0.0)
        trials = np.where(chance > 0, means / chance, 0.0)
        trials = trials.round(6) if family.counts_firms else trials
        at_least, more = (
            family.tail(count[:, None], trials, chance, excess) @ period.weights
            for count in (family.just_below(realised), realised)
        )
        pit = 1 - at_least + period.rng.random(len(realised)) * (at_least - more)
        return _mixed(period, realised, means, means - squares + excess, pit)

    def _moves(self, move: str, period: _Period) -> Step:
        """Downgrades are to a worse rating, and leave out defaults."""
        counts, rating = self._block.data[period.rows], self._block.group[period.rows]
        n = len(self._fitted.design.ratings)
        # The move ends in a state from `low` up to but not including `high`; default is state n.
        ends: dict[str, tuple[Any, Any]] = {
            "defaults": (n, n + 1),
            "downgrades": (rating + 1, n),
            "upgrades": (0, rating),
        }
        low, high = ends[move]
        cutoffs = self._fitted.design.move_family.cutoffs(period.shapes)
        cutoffs = np.pad(cutoffs, ((0, 0), (0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        worse = [
            expit(period.signals - cutoffs[np.arange(len(rating)), :, end]) for end in (low, high)
        ]
        states = np.arange(n + 1)[:, None]
        moved = np.sum(counts.T * ((low <= states) & (states < high)), axis=0)
        return self._counts(period, moved, worse[0] - worse[1])

    def _means(self, period: _Period) -> Step:
        """A series, a firm's log-odds, or the mean of several firms'."""
        block, members = self._block, period.members
        size = members.sum(axis=1)
        realised = members @ block.data[period.rows, 0] / size
        centres = members @ period.signals / size[:, None]
        scale = np.sqrt(members @ period.shapes[..., 0]) / size[:, None]
        scores = (realised[:, None] - centres) / scale
        # Each series of a multivariate t is a t. With 2 degrees or fewer, its scale must serve.
        dof = np.array([_dof(each.fitted, block.name) for each in self._explainers])[period.owner]
        variance = scale**2 / np.where(dof > 2, 1 - 2 / dof, 1.0)
        pits = ndtr(scores) if np.isinf(dof).all() else stdtr(dof, scores)
        return _mixed(period, realised, centres, variance, pits @ period.weights)

    def _lgds(self) -> Errors:
        """The error is that of a period's mean LGD, and its transform pools the single LGDs'."""
        block, sample = self._block, self._fitted.sample
        spec, family = sample.design.spec, sample.design.lgd_family
        boundary = 0.0 if family.has_ends else (spec.lgd or LgdSpec()).boundary
        table = lgd_values(sample.setting.panel, sample.periods, spec)[0]
        keys = list(block.rows.columns)
        # `id` can be no attribute's name. Rows that the model left out find no partner.
        single = table[[*keys, "lgd"]].merge(block.rows.assign(id=block.rows.index), on=keys)
        single = single.sort_values(["id", "lgd"])
        row, lgd = single["id"].to_numpy(), single["lgd"].to_numpy()
        singles: list[list[Floats]] = [[np.empty(0)] for _ in range(self._members.shape[0])]

        def judge(period: _Period) -> Step:
            own = slice(*np.searchsorted(row, [period.rows.start, period.rows.stop]))
            at, values, shape = row[own] - period.rows.start, lgd[own], period.shapes[0]
            counts, members = block.data[period.rows, :1], period.members
            size, means = members @ counts, family.mean(period.signals, shape)
            chosen = period.rng.permutation(len(at))[:_MOST_LGDS_A_PERIOD]
            signals = period.signals[at[chosen]]
            pits = _lgd_pits(family, values[chosen], signals, shape, boundary, period)
            among = members[:, at[chosen]].toarray()
            for collected, own_group in zip(singles, among, strict=True):
                collected.append(pits[(own_group > 0) & ~np.isnan(pits)])
            return _mixed(
                period,
                members @ np.bincount(at, values) / size[:, 0],
                members @ (counts * means) / size,
                members @ (counts * family.variance(period.signals, shape)) / size**2,
                ndtr(among @ normal_scores(pits) / np.sqrt(among.sum(axis=1))),
            )

        steps = self._through_time(judge)
        return Errors("lgd", steps, [np.concatenate(each) for each in singles])


def _signals(
    offsets: Floats,  # (rows,)
    loadings: Floats,  # (rows, factors)
    effect: Indices,  # (rows,) or −1
    draws: Floats,  # (factors + effects, draws)
) -> Floats:  # (rows, draws)
    m, has = loadings.shape[1], effect >= 0
    signals = offsets[:, None] + loadings @ draws[:m]
    signals[has] += draws[m + effect[has]]
    return signals


def _dof(fitted: Fitted, block: str) -> float:
    place = fitted.sample.block(block).dof
    return np.inf if place < 0 else fitted.values[place]


def _mixed(
    period: _Period, realised: Floats, means: Floats, variances: Floats, pit: Floats
) -> Step:
    """From each draw's mean and variance, (groups, draws)."""
    weights, mean = period.weights, means @ period.weights
    std_dev = np.sqrt((variances + (means - mean[:, None]) ** 2) @ weights)
    # Members differ by design, and only the spread within each is an error of the draws.
    own = (period.owner == k for k in range(period.owner[-1] + 1))
    error = sum(means[:, each].var(axis=1) * np.sum(weights[each] ** 2) for each in own)
    return Step(realised, mean, np.sqrt(error), std_dev, pit)


def _lgd_pits(
    family: LgdFamily,
    lgds: Floats,  # (lgds,)
    signals: Floats,  # (lgds, draws)
    shape: Floats,
    boundary: float | str,
    period: _Period,
) -> Floats:
    """Each given those before it. One at the boundary lies anywhere beyond it."""
    y = lgds[:, None]
    densities = family.terms(signals, shape, family.pack(y)).log_density
    weights = softmax(np.log(period.weights) + np.cumsum(densities, axis=0) - densities, axis=1)
    # Just below 1, so that a point mass there is spread over the rest of the unit interval.
    pits = np.sum(weights * family.cdf(np.minimum(y, 1 - 1e-16), signals, shape), axis=1)
    if isinstance(boundary, str):
        return pits
    share = period.rng.random(len(lgds))
    return np.select(
        [lgds == boundary, lgds == 1 - boundary], [share * pits, pits + share * (1 - pits)], pits
    )
