"""Each loan's chance of default and expected loss rate, period by period."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from creditcycle.model import Fitted
from creditcycle.records import Floats
from creditcycle.risk.attribution import CELL, SOURCES
from creditcycle.risk.forecasts.expectations import Expectations, Risks
from creditcycle.risk.path_cache import Futures
from creditcycle.risk.requests import Draws, Simulation

EVERY_SOURCE = (*SOURCES, CELL)
_BATCHES = 64
_LOANS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Curves:
    """A loan's curves are a weighted sum of nodes'. A column is a scenario or a batch of paths."""

    risk: np.ndarray  # (loans,) a row of the weights
    weights: sparse.csr_array  # (risks, nodes)
    defaults: Floats  # (nodes, steps, columns) the chance of default in the step
    losses: Floats  # the same, times the LGD

    @classmethod
    def by_batch(cls, risks: Risks, found: Expectations) -> "Curves":
        return cls(risks.of_row, found.weights, found.defaults, found.losses)

    @classmethod
    def by_scenario(cls, risks: Risks, found: Sequence[Expectations]) -> "Curves":
        defaults = np.stack([each.defaults.mean(axis=2) for each in found], axis=2)
        losses = np.stack([each.losses.mean(axis=2) for each in found], axis=2)
        return cls(risks.of_row, found[0].weights, defaults, losses)

    def take(self, loans: np.ndarray) -> "Curves":
        return replace(self, risk=self.risk[loans])

    def mixed(self, weights: Floats) -> "Curves":
        """One column, which is a weighted sum of these."""
        into = weights[:, None]
        return replace(self, defaults=self.defaults @ into, losses=self.losses @ into)

    def within(self, steps: int) -> tuple[Floats, Floats]:  # each (loans, columns)
        """The chance of default and the expected loss rate over the first steps."""
        failed, lost = (each[:, :steps].sum(axis=1) for each in (self.defaults, self.losses))
        own = self.weights[self.risk]
        return own @ failed, own @ lost

    def pds(self, periods: Floats) -> Floats:  # (loans,) -> (loans,)
        """Of the first column, until each loan's own end. A part of a period counts for that."""
        rates = self.defaults[..., 0]
        before, pds = np.cumsum(rates, axis=1) - rates, np.empty(len(periods))
        for part in runs_of(len(periods)):
            own = self.weights[self.risk[part]]
            ends = np.repeat(periods[part], np.diff(own.indptr))
            last = np.minimum(ends.astype(int), rates.shape[1] - 1)
            reached = before[own.indices, last] + (ends - last) * rates[own.indices, last]
            pds[part] = np.add.reduceat(own.data * reached, own.indptr[:-1])
        return np.clip(pds, 0, 1)


def runs_of(loans: int) -> Iterator[slice]:
    return (slice(first, first + _LOANS_AT_ONCE) for first in range(0, loans, _LOANS_AT_ONCE))


def by_period(risks: Risks, futures: Futures, averaged: tuple[str, ...] = ()) -> Expectations:
    steps = np.arange(futures.horizon, dtype="i4")
    return risks.expect(futures, steps, most_batches=_BATCHES, averaged=averaged)


def plain_futures(fitted: Fitted, draws: Draws, horizon: int) -> Futures:
    """From today, with no scenario."""
    plain = Simulation(paths=draws.paths, seed=draws.seed, parameters=draws.parameters)
    return Futures(fitted, plain, horizon)


def through_the_cycle(fitted: Fitted, risks: Risks, draws: Draws, horizon: int) -> Curves:
    """One column, over paths that start anywhere in the cycle. Ratings still migrate."""
    found = by_period(risks, plain_futures(fitted, draws, horizon), EVERY_SOURCE)
    return Curves.by_scenario(risks, [found])
