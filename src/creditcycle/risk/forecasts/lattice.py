"""Fewer cells to simulate, where many differ only in the level of their signals.

Own PDs and numeric attributes can make every exposure a cell of its own. But an expectation is
smooth in the intercepts of the PD and of the LGD, so it is computed on a lattice of intercepts and
interpolated. With six points 0.15 apart, that is right to a few parts in a million.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from creditcycle.data.rows import numbered
from creditcycle.records import Floats
from creditcycle.risk.chains import Chains, distinct_groups

_SPACING = 0.15
_STENCIL = np.arange(-2, 4)


def thinned(chains: Chains, shift: Floats) -> tuple[Chains, sparse.csr_array]:
    """Chains to simulate, and weights (cells, their cells) that give the expectations of the given
    cells with `shift` (cells,) added to their default signals."""
    level = chains.base[0, :, 0]
    lgd_level = chains.lgd_base[0, :, 0, :1].sum(axis=1)
    example, family = _families(chains, level, lgd_level)

    # An entry is one cell's weight on one point of the lattice, or on its own exact levels.
    cell, weight = np.arange(len(shift)), np.ones(len(shift))
    points = {"family": family[chains.group]}
    own = {"pd": level[chains.group] + shift, "lgd": lgd_level[chains.group]}
    for name, levels in own.items():
        dense = _is_dense(family[chains.group], levels)[cell]
        entry, points_here, factors = _spread(levels[cell], dense)
        points = {key: each[entry] for key, each in points.items()} | {name: points_here}
        cell, weight = cell[entry], weight[entry] * factors

    group, first = numbered(*points.values())
    nodes, node = np.unique(group * chains.states + chains.state[cell], return_inverse=True)
    like = example[points["family"][first]]
    lgd_shift = points["lgd"][first] - lgd_level[like]
    lattice = replace(
        chains,
        group=(nodes // chains.states).astype("i4"),
        state=(nodes % chains.states).astype("i4"),
        base=chains.base.take(like, 1) + (points["pd"][first] - level[like])[:, None],
        loadings=chains.loadings.take(like, 1),
        lgd_base=chains.lgd_base.take(like, 1) + lgd_shift[:, None, None],
        lgd_loadings=chains.lgd_loadings.take(like, 1),
        lgd_shares=chains.lgd_shares.take(like, 0),
    )
    return lattice, sparse.csr_array((weight, (cell, node)), (len(shift), len(nodes)))


def _families(chains: Chains, level: Floats, lgd_level: Floats) -> tuple[np.ndarray, np.ndarray]:
    """A family is the groups that agree, to nine decimals, in all but their levels."""
    parts = (
        chains.base - level[:, None],
        chains.loadings,
        chains.lgd_base - lgd_level[:, None, None],
        chains.lgd_loadings,
        chains.lgd_shares[None],
    )
    return distinct_groups(*(np.round(part, 9) + 0.0 for part in parts))  # adding turns −0 into 0


def _is_dense(family: np.ndarray, levels: Floats) -> np.ndarray:
    """Whether a cell's family has clearly more distinct levels than its lattice has points."""
    count = np.bincount(family[numbered(family, levels)[1]])
    steps = np.bincount(family[numbered(family, np.floor(levels / _SPACING))[1]])
    return (count > np.minimum(2 * steps + 32, len(_STENCIL) * steps))[family]


def _spread(levels: Floats, dense: np.ndarray) -> tuple[np.ndarray, Floats, Floats]:
    """For each new entry: the one that it comes from, its level, and its Lagrange weight."""
    below, part = np.divmod(levels[dense] / _SPACING, 1)
    weights = np.ones((len(_STENCIL), len(part)))
    for weight, own in zip(weights, _STENCIL, strict=True):
        for other in _STENCIL[own != _STENCIL]:
            weight *= (part - other) / (own - other)
    return (
        np.concatenate([np.flatnonzero(~dense), np.tile(np.flatnonzero(dense), len(_STENCIL))]),
        np.concatenate([levels[~dense], ((below + _STENCIL[:, None]) * _SPACING).ravel()]),
        np.concatenate([np.ones(np.sum(~dense)), weights.ravel()]),
    )
