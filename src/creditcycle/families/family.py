"""What an observation family supplies. Each has a twin of the same name in kernel/families.

Leading axes broadcast. `shape` (..., n) holds the family's own parameters, and `data` (..., width)
one cell's data in one period. A group is the rows that share one `shape`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaln, expit, gammaln, logit, xlog1py, xlogy

from creditcycle import kernel
from creditcycle.records import Floats, Indices, Mask


class Terms(NamedTuple):
    log_density: Floats
    score: Floats  # the slope of the log-density in the signal
    curvature: Floats  # Fisher information, or minus the second derivative if `observed`


class FittedFamily(NamedTuple):
    """A family at given parameters, as the kernels take it."""

    name: str
    shapes: Floats  # (groups or cells, n)


class Family(ABC):
    """The distribution of a block's data given their signal."""

    name: ClassVar[str]
    observes: ClassVar[Literal["values", "defaults", "transitions", "lgds"]]
    is_gaussian: ClassVar[bool] = False  # then the log-density is a parabola in the signal

    @abstractmethod
    def terms(self, signal: Floats, shape: Floats, data: Floats, observed: bool = False) -> Terms:
        """The log-density, its slope and a curvature."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, signal: Floats, shape: Floats, size: Floats) -> Floats:
        """Simulated data."""

    @abstractmethod
    def pooled(self, data: Floats, group: Indices, groups: int) -> tuple[Floats, Floats]:
        """A signal for each row and a shape for each group, without factors, to start from."""

    def shape_names(self, block: str, group: str, ratings: Sequence[str]) -> list[str]:
        """The names of one group's parameters."""
        return []

    def shape_fields(
        self, data: Floats, group: Indices, groups: Sequence[str]
    ) -> list[dict[str, Any]]:
        """The role, bounds and any fixed value of each parameter, group by group."""
        return []

    def start(self, pooled: Floats, values: Floats, held: Mask) -> Floats:  # each (n,)
        """A group's starting shape, where those that are `held` must keep their `values`."""
        return pooled

    def size(self, data: Floats) -> Floats:
        """How many single observations each row stands for."""
        return data[..., 0]

    def observations(self, data: Floats) -> float:
        """Of all the rows, as the BIC counts them."""
        return float(self.size(data).sum())

    def signal_unit(self, shape: Floats) -> Floats:
        """The change in the signal that counts as large."""
        return np.ones(shape.shape[:-1])


class CountFamily(Family):
    """A family that counts defaults, and so gives PDs.

    Given the signal, the count has the binomial's variance plus an excess. That comes from a
    random PD which a cell's obligors share for a period, or else from how the data were observed.
    """

    shares_variation: ClassVar[bool] = False
    counts_firms: ClassVar[bool] = True  # or else exposures and defaults are in any unit

    @abstractmethod
    def defaults(self, data: Floats) -> Floats: ...

    def of_defaults(self, shapes: Floats) -> FittedFamily:
        """The family of the defaults alone, whose signal is their log-odds."""
        return FittedFamily(self.name, np.ascontiguousarray(shapes))

    def default_cutoff(self, shape: Floats) -> Floats:
        """What to take from the signal to get the log-odds of default."""
        return np.zeros(shape.shape[:-1])

    def pd(self, signal: Floats, shape: Floats) -> Floats:
        return expit(signal - self.default_cutoff(shape))

    def draw_pd(self, rng: np.random.Generator, pds: Floats, shape: Floats) -> Floats:
        """The PDs that one cell's obligors have in a period. Their means `pds` (obligors, ...)
        come riskiest first."""
        return pds

    def pd_variance(self, pd: Floats, shape: Floats) -> Floats:
        """Of `draw_pd`. It does not diversify away among a cell's obligors."""
        return np.zeros_like(pd)

    def excess_variance(self, firms: Floats, pd: Floats, shape: Floats) -> Floats:
        """Of a cell's observed count, beyond the binomial's."""
        return firms * np.maximum(firms - 1, 0) * self.pd_variance(pd, shape)

    def just_below(self, count: Floats) -> Floats:
        """What the defaults exceed if they are at least `count`."""
        return count - 1

    def tail(self, count: ArrayLike, firms: ArrayLike, pd: Floats, excess: ArrayLike) -> Floats:
        """P(more than `count` defaults), for a total over cells and periods with that mean PD and
        excess variance. The firms need not be whole."""
        return binomial_tail(count, firms, pd)

    def log_chance(
        self, count: float, firms: float, pd: Floats, excess: Floats, least_variance: float
    ) -> Floats:
        """log P(`count` defaults), likewise. As a function of the log-odds it is widened, if need
        be, to `least_variance`."""
        # In the PD, the binomial's probability is a beta density over firms + 1.
        variance = 1 / (count + 1) + 1 / (firms - count + 1)
        kept = variance / max(variance, least_variance)
        a, b = kept * count, kept * (firms - count)
        return xlogy(a, pd) + xlog1py(b, -pd) - betaln(a + 1, b + 1) - np.log1p(firms)


class DefaultFamily(CountFamily):
    """Default counts with a logit link. data: (exposures, defaults, a constant of log p)."""

    observes = "defaults"

    def pack(self, exposures: Floats, defaults: Floats) -> Floats:  # (rows,) -> (rows, width)
        choices = gammaln(exposures + 1) - gammaln(defaults + 1) - gammaln(exposures - defaults + 1)
        return np.column_stack([exposures, defaults, choices])

    def defaults(self, data: Floats) -> Floats:
        return data[..., 1]

    def draw(self, rng: np.random.Generator, signal: Floats, shape: Floats, size: Floats) -> Floats:
        """The constant is left at zero: it moves no factor."""
        pd = self.draw_pd(rng, expit(signal)[None], shape)[0]
        defaults = rng.binomial(np.asarray(size, int), pd)
        return np.stack(np.broadcast_arrays(size, defaults, 0.0), axis=-1)

    def pooled(self, data: Floats, group: Indices, groups: int) -> tuple[Floats, Floats]:
        exposures, defaults = data[:, :2].sum(axis=0)
        return np.full(len(data), logit((defaults + 0.5) / (exposures + 1))), np.empty((groups, 0))


class LgdFamily(Family):
    """Losses given default. A row's data begin with its number of LGDs."""

    observes = "lgds"
    has_ends: ClassVar[bool] = False  # whether an LGD may be exactly 0 or 1

    @abstractmethod
    def pack(self, lgds: Floats) -> Floats:  # (...) -> (..., width)
        """The data of single LGDs. Those of a row are their sum."""

    @abstractmethod
    def draw_lgds(self, rng: np.random.Generator, signal: Floats, shape: Floats) -> Floats:
        """One for each signal."""

    @abstractmethod
    def mean(self, signal: Floats, shape: Floats) -> Floats: ...

    @abstractmethod
    def variance(self, signal: Floats, shape: Floats) -> Floats: ...

    @abstractmethod
    def cdf(self, lgd: Floats, signal: Floats, shape: Floats) -> Floats: ...

    @abstractmethod
    def quantile(self, share: float | Floats, signal: Floats, shape: Floats) -> Floats: ...

    @abstractmethod
    def describe(self, signal: Floats, shape: Floats) -> dict[str, Floats]:
        """The mean and the distribution's usual parameters, as columns for a user."""

    def draw(self, rng: np.random.Generator, signal: Floats, shape: Floats, size: Floats) -> Floats:
        return self.draw_with_total(rng, signal, shape, size)[0]

    def draw_with_total(
        self, rng: np.random.Generator, signal: Floats, shape: Floats, size: Floats
    ) -> tuple[Floats, Floats]:
        """The data of `size` LGDs in each cell, and their sum."""
        counts = np.broadcast_to(size, signal.shape).astype(int).ravel()
        cell = np.repeat(np.arange(len(counts)), counts)
        shapes = np.broadcast_to(shape, (*signal.shape, shape.shape[-1])).reshape(len(counts), -1)
        lgds = self.draw_lgds(rng, signal.ravel()[cell], shapes[cell])
        sums = [np.bincount(cell, each, len(counts)) for each in (*self.pack(lgds).T, lgds)]
        both = np.stack(sums, axis=-1).astype(float).reshape(*signal.shape, -1)
        return both[..., :-1], both[..., -1]


def binomial_tail(count: ArrayLike, trials: ArrayLike, chance: Floats) -> Floats:
    """P(more than `count` successes). The trials need not be whole."""
    count, rest = np.asarray(count), np.subtract(trials, count)
    tail = incomplete_beta(np.maximum(count + 1, 1), np.where(rest > 0, rest, 1), chance)
    return np.where(count < 0, 1.0, np.where(rest <= 0, 0.0, tail))


def incomplete_beta(a: ArrayLike, b: ArrayLike, x: ArrayLike) -> Floats:
    """SciPy's `betainc`, several times quicker. That answers where the kernel does not."""
    a, b, x = (np.array(each, float, order="C") for each in np.broadcast_arrays(a, b, x))
    found = kernel.native().incomplete_beta(a.ravel(), b.ravel(), x.ravel()).reshape(x.shape)
    left = np.isnan(found)
    found[left] = betainc(a[left], b[left], x[left])
    return found
