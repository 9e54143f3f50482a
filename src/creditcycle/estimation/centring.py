"""Columns that are nearly constant, such as a calendar year.

Their coefficients and the intercepts make a ridge so narrow that a Hessian by differences takes it
for flat. So the search moves each such coefficient together with the intercepts that offset it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from creditcycle.design.sample import Block, Sample
from creditcycle.records import Floats

_NEARLY_CONSTANT = 1e-3  # the share of a column's squares that the intercepts leave


class Centred(NamedTuple):
    place: int  # of the column's coefficient
    unit: float  # the change in it that moves a signal by about 1, once centred
    offsets: Floats  # (parameters,) how the intercepts move when it rises by 1


def centred_columns(sample: Sample) -> list[Centred]:
    design, found = sample.design, []
    for block in sample.blocks:
        columns = [c for c in design.blocks[block.name].columns if c.measures and not c.factor]
        places = [k for k in (design.index[c.name] for c in columns) if design.free[k]]
        if not places:
            continue
        moves, dummies = _intercepts(sample, block)
        values = block.offsets[:, places].tocsc()
        means = np.linalg.lstsq((dummies.T @ dummies).toarray(), (dummies.T @ values).toarray())[0]
        for k, (place, mean) in enumerate(zip(places, means.T, strict=True)):
            column = values[:, [k]].toarray()[:, 0]
            left = np.sum((column - dummies @ mean) ** 2) / (column @ column)
            if 0 < left < _NEARLY_CONSTANT:
                unit = np.sqrt(np.count_nonzero(column) / (left * column @ column))
                found.append(Centred(place, unit, -mean @ moves))
    return found


def _intercepts(sample: Sample, block: Block) -> tuple[Floats, sparse.csr_array]:
    """The free moves of the values (intercepts, parameters) that add 1 to some rows' signals, and
    those rows (rows, intercepts)."""
    design, free = sample.design, sample.design.free
    places = [design.index[c.name] for c in design.blocks[block.name].columns if c.dummy]
    places = [k for k in places if free[k]]
    moves, dummies = [np.arange(len(free)) == k for k in places], block.offsets[:, places]
    # Coefficients that are integrated out must not take the cut-offs with them.
    if block.name == "transitions" and design.spec.estimation.coefficients != "integrated":
        ratings = np.flatnonzero(design.own_intercepts)
        moves += [-1 * np.isin(np.arange(len(free)), design.cutoffs[k]) for k in ratings]
        dummies = sparse.hstack([dummies, sparse.csr_array(block.group[:, None] == ratings)], "csr")
    return np.array(moves, float).reshape(len(moves), len(free)), dummies
