"""Each period's data beside its distribution given the periods before, for groups of cells.

That distribution is a mixture over draws of the period's factors: one draw for a score-driven
model. Cells share the factors, so it is a group's total that is judged, not each cell. Under the
model, a group's transforms are then independent through time and uniform.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import betainc, betaln, expit, ndtr, softmax, stdtr

from creditcycle.design.sample import Block
from creditcycle.design.tables import lgd_values
from creditcycle.families import beta
from creditcycle.model import Fitted
from creditcycle.records import Floats
from creditcycle.spec.fields import BLOCKS, LgdSpec
from creditcycle.validation.groups import Groups
from creditcycle.validation.statistics import binomial_tail, normal_scores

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
    rng: np.random.Generator


class OneStep:
    def __init__(
        self, fitted: Fitted, block: Block, groups: Groups, periods: range, seed: int
    ) -> None:
        self._fitted, self._block, self._periods, self._seed = fitted, block, periods, seed
        self._members = sparse.csc_array(groups.members(block.rows))
        self._shapes = fitted.values[block.shapes]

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
        block, fitted = self._block, self._fitted
        offsets, loadings = block.offsets @ fitted.values, block.loadings_at(fitted.values)
        draws = fitted.process.predictive_draws()
        cost = len(offsets) + _SIGNALS_A_TAIL * self._members.shape[0] * len(draws)
        most = max(_MOST_SIGNALS // cost, _LEAST_DRAWS)
        draws = draws[..., :: -(-draws.shape[-1] // most)]
        for step, period in enumerate(self._periods):
            t = period - fitted.sample.periods.start
            rows = slice(block.start[t], block.start[t + 1])
            if rows.stop > rows.start:
                signals = offsets[rows, None] + loadings[rows] @ draws[t]
                rng = np.random.default_rng([self._seed, BLOCKS.index(block.name), period])
                yield _Period(step, rows, self._members[:, rows], signals, rng)

    def _through_time(self, judge: Callable[[_Period], Step]) -> Step:
        steps = np.full((len(Step._fields), len(self._periods), self._members.shape[0]), np.nan)
        with np.errstate(invalid="ignore", divide="ignore"):  # for groups with no data
            for period in self._each_period():
                steps[:, period.step] = judge(period)
        steps[:, ~(Step(*steps).std_dev > 0)] = np.nan
        return Step(*steps)

    def _defaults(self, period: _Period) -> Step:
        firms, defaults, _ = self._block.data[period.rows].T
        return _counts(period, firms, defaults, expit(period.signals))

    def _moves(self, move: str, period: _Period) -> Step:
        """Downgrades are to a worse rating, and leave out defaults."""
        counts, rating = self._block.data[period.rows], self._block.group[period.rows]
        n = len(self._shapes)
        # The move ends in a state from `low` up to but not including `high`; default is state n.
        ends: dict[str, tuple[Any, Any]] = {
            "defaults": (n, n + 1),
            "downgrades": (rating + 1, n),
            "upgrades": (0, rating),
        }
        low, high = ends[move]
        cutoffs = np.pad(self._shapes, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        worse = [expit(period.signals - cutoffs[rating, end][:, None]) for end in (low, high)]
        states = np.arange(n + 1)[:, None]
        moved = np.sum(counts.T * ((low <= states) & (states < high)), axis=0)
        return _counts(period, counts.sum(axis=1), moved, worse[0] - worse[1])

    def _means(self, period: _Period) -> Step:
        """A series, a firm's log-odds, or the mean of several firms'."""
        block, members = self._block, period.members
        size = members.sum(axis=1)
        realised = members @ block.data[period.rows, 0] / size
        centres = members @ period.signals / size[:, None]
        scale = np.sqrt(members @ self._shapes[block.group[period.rows], 0]) / size
        scores = (realised[:, None] - centres) / scale[:, None]
        if block.dof < 0:
            return _mixed(realised, centres, scale[:, None] ** 2, ndtr(scores).mean(axis=1))
        # Each series of a multivariate t is a t. With 2 degrees or fewer, its scale must serve.
        dof = self._fitted.values[block.dof]
        variance = scale[:, None] ** 2 * (dof / (dof - 2) if dof > 2 else 1)
        return _mixed(realised, centres, variance, stdtr(dof, scores).mean(axis=1))

    def _lgds(self) -> Errors:
        """The error is that of a period's mean LGD, and its transform pools the single LGDs'."""
        block, sample = self._block, self._fitted.sample
        spec = sample.design.spec.lgd or LgdSpec()
        table = lgd_values(sample.setting.panel, sample.periods, spec)[0]
        keys = list(block.rows.columns)
        # `id` can be no attribute's name. Rows that the model left out find no partner.
        single = table[[*keys, "lgd"]].merge(block.rows.assign(id=block.rows.index), on=keys)
        single = single.sort_values(["id", "lgd"])
        row, lgd = single["id"].to_numpy(), single["lgd"].to_numpy()
        singles: list[list[Floats]] = [[np.empty(0)] for _ in range(self._members.shape[0])]

        def judge(period: _Period) -> Step:
            own = slice(*np.searchsorted(row, [period.rows.start, period.rows.stop]))
            at, values, precision = row[own] - period.rows.start, lgd[own], self._shapes[0]
            counts, members = block.data[period.rows, :1], period.members
            size, means = members @ counts, expit(period.signals)
            chosen = period.rng.permutation(len(at))[:_MOST_LGDS_A_PERIOD]
            a, b = beta.shapes(period.signals[at[chosen]], precision)
            pits = _beta_transforms(values[chosen], a, b, spec.boundary, period.rng)
            among = members[:, at[chosen]].toarray()
            for collected, own_group in zip(singles, among, strict=True):
                collected.append(pits[own_group > 0])
            return _mixed(
                members @ np.bincount(at, values) / size[:, 0],
                members @ (counts * means) / size,
                members @ (counts * means * (1 - means)) / (1 + precision) / size**2,
                ndtr(among @ normal_scores(pits) / np.sqrt(among.sum(axis=1))),
            )

        steps = self._through_time(judge)
        return Errors("lgd", steps, [np.concatenate(each) for each in singles])


def _mixed(realised: Floats, means: Floats, variances: Floats, pit: Floats) -> Step:
    """From each draw's mean and variance, (groups, draws)."""
    between = means.var(axis=1)
    std_dev = np.sqrt(variances.mean(axis=1) + between)
    return Step(realised, means.mean(axis=1), np.sqrt(between / means.shape[1]), std_dev, pit)


def _counts(period: _Period, firms: Floats, events: Floats, chances: Floats) -> Step:
    """Given the factors, a group's total is taken to be the binomial with its mean and variance,
    which is exact where its cells share one probability."""
    members, realised = period.members, period.members @ events
    means = members @ (firms[:, None] * chances)
    squares = members @ (firms[:, None] * chances**2)
    chance = np.where(means > 0, squares / means, 0.0)
    trials = np.where(chance > 0, means / chance, 0.0).round(6)
    at_least, more = (
        binomial_tail(count[:, None], trials, chance).mean(axis=1)
        for count in (realised - 1, realised)
    )
    pit = 1 - at_least + period.rng.random(len(realised)) * (at_least - more)
    return _mixed(realised, means, means - squares, pit)


def _beta_transforms(
    lgds: Floats, a: Floats, b: Floats, boundary: float | str, rng: np.random.Generator
) -> Floats:  # (lgds,) from (lgds,) and two (lgds, draws)
    """Each given those before it. One that was moved to the boundary lies anywhere beyond it."""
    y = lgds[:, None]
    densities = (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - betaln(a, b)
    weights = softmax(np.cumsum(densities, axis=0) - densities, axis=1)
    pits = np.sum(weights * betainc(a, b, y), axis=1)
    if isinstance(boundary, str):
        return pits
    share = rng.random(len(lgds))
    return np.select(
        [lgds == boundary, lgds == 1 - boundary], [share * pits, pits + share * (1 - pits)], pits
    )
