"""The ratings that performing loans will hold, and the PD through the cycle at each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from creditcycle.records import Floats
from creditcycle.risk import term_structure
from creditcycle.risk.cell_mapping import CellMapping
from creditcycle.risk.forecasts.expectations import Risks
from creditcycle.risk.path_cache import Futures
from creditcycle.risk.provisions.curves import Curves, through_the_cycle


@dataclass(frozen=True)
class Migration:
    """A state is a rating. A loan that does not migrate stays in the first, with today's PD."""

    held: Floats  # (horizon + 1, nodes, states) the chance of each, after that many periods
    cell: np.ndarray  # (loans,) a row of `cell_pds`, or −1 for a loan that does not migrate
    cell_pds: Floats  # (cells, states) over one year

    def pds(self, loans: np.ndarray, today: Floats) -> Floats:  # (loans, states)
        pds, cell = np.repeat(today[:, None], self.held.shape[2], axis=1), self.cell[loans]
        pds[cell >= 0] = self.cell_pds[cell[cell >= 0]]
        return pds


def migration_of(
    placement: CellMapping, risks: Risks, curves: Curves, futures: Futures, horizon: int
) -> Migration:
    """`curves` are the means over the `futures`."""
    fitted, chains = futures.fitted, risks.nodes(futures)[0][0]  # those that migrate come first
    held = np.zeros((horizon + 1, curves.weights.shape[1], chains.states))
    held[:, :, 0] = 1
    held[1:, :, 0] -= np.cumsum(curves.defaults[:, :horizon, 0], axis=1).T
    cell = np.full(len(placement.cell), -1)
    if chains.states == 1:
        return Migration(held, cell, np.empty((0, 1)))

    nodes = len(chains.group)
    futures.check_cost(nodes, chains.cost * horizon * (horizon + 1) // 2)
    held[:, :nodes] = 0
    held[0, np.arange(nodes), chains.state] = 1
    for block in futures.blocks():
        for steps in range(1, horizon + 1):
            sums = term_structure.Sums.zeros(nodes, 1, 1, chains.states)
            term_structure.add(chains, block.drivers[:steps], np.zeros(steps, "i4"), sums)
            held[steps, :nodes] += sums.ends.sum(axis=2) / futures.request.paths

    migrates = np.isnan(placement.shift)
    used, cell[migrates] = np.unique(placement.cell[migrates], return_inverse=True)
    ratings = pd.DataFrame({"rating": fitted.design.ratings})
    cells = placement.cells.iloc[used].drop(columns="rating").merge(ratings, how="cross")
    reached = Risks(CellMapping(cells, np.arange(len(cells)), np.full(len(cells), np.nan), ()))
    year = fitted.design.frequency.per_year
    pds = through_the_cycle(fitted, reached, futures.request, year).within(year)[0]
    return Migration(held, cell, pds.reshape(len(used), chains.states))
