"""The sites of a sample, and their log-likelihoods as functions of the shift z'f."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from creditcycle.design.sample import Block, Sample
from creditcycle.families.family import Terms
from creditcycle.records import Floats

_STEP = 1e-5


class _Part(NamedTuple):
    block: Block
    site: np.ndarray  # (rows,)
    total: sparse.csr_array  # (sites, rows) sums the rows of each site
    loadings: sparse.csr_array  # (sites × factors, parameters)


class Sites:
    def __init__(self, sample: Sample, *, curved: bool = False) -> None:
        """If `curved`, only the sites that are not Gaussian."""
        blocks = [b for b in sample.blocks if not (curved and b.family.is_gaussian)]
        self.periods, self.m = len(sample.periods), len(sample.design.factors)
        shape = (self.periods, len(blocks), 1 + max(len(b.data) for b in blocks))
        keys = [
            np.ravel_multi_index(
                (np.repeat(range(shape[0]), np.diff(b.start)), k, b.pattern), shape
            )
            for k, b in enumerate(blocks)
        ]
        distinct = np.unique(np.concatenate(keys))
        self.period, owner, pattern = np.unravel_index(distinct, shape)
        self.gaussian = np.array([b.family.is_gaussian for b in blocks])[owner]
        self._signed = np.array([p.role == "cutoff" for p in sample.design.parameters])
        self.by_period = _summing(self.period, self.periods)
        self._parts = []
        for k, (block, own) in enumerate(zip(blocks, keys, strict=True)):
            site, mine = np.searchsorted(distinct, own), np.repeat(owner == k, self.m)
            rows = (pattern[:, None] * self.m + np.arange(self.m)).ravel()[mine]
            loadings = _summing(np.flatnonzero(mine), len(mine)) @ block.loadings[rows]
            self._parts.append(_Part(block, site, _summing(site, len(distinct)), loadings))

    def loadings(self, values: Floats) -> Floats:  # (sites, factors)
        z = np.sum([part.loadings @ values for part in self._parts], axis=0)
        return z.reshape(len(self.period), self.m)

    def reverse_loadings(self, z_bar: Floats) -> Floats:  # (parameters,)
        return np.sum([part.loadings.T @ z_bar.ravel() for part in self._parts], axis=0)

    def terms(self, values: Floats, shifts: Floats) -> Terms:
        """At shifts (sites, draws)."""
        sums = np.zeros((3, *shifts.shape))
        for part in self._parts:
            for total, rows in zip(sums, _rows(part, values, shifts), strict=True):
                total += part.total @ rows
        return Terms(*sums)

    def bends(self, values: Floats, shifts: Floats) -> Floats:  # (sites, 1)
        """The slope of each site's curvature."""
        return np.sum([part.total @ _bends(part, values, shifts) for part in self._parts], axis=0)

    def reverse(self, values: Floats, shifts: Floats, bar: Terms) -> tuple[Floats, Floats]:
        """The derivatives of Σ bar·terms in the values and in the shifts."""
        values_bar, shifts_bar = np.zeros(len(values)), np.zeros(shifts.shape)
        for part in self._parts:
            block, own = part.block, Terms(*(each[part.site] for each in bar))
            at = _rows(part, values, shifts)
            signal_bar = own.log_density * at.score - own.score * at.curvature
            if own.curvature.any():
                signal_bar += own.curvature * _bends(part, values, shifts)
            values_bar += block.offsets.T @ signal_bar.sum(axis=1)
            shifts_bar += part.total @ signal_bar
            for places in block.shapes.T:
                step = np.zeros(len(values))
                step[places] = _STEP * np.where(self._signed[places], 1, values[places])
                up, down = (_rows(part, values + h, shifts) for h in (step, -step))
                change = sum(b * (u - d) for b, u, d in zip(own, up, down, strict=True))
                totals = np.bincount(block.group, np.sum(change, axis=1), len(places))
                np.add.at(values_bar, places, totals / (2 * step[places]))
        return values_bar, shifts_bar


def _rows(part: _Part, values: Floats, shifts: Floats) -> Terms:  # each (rows, draws)
    block = part.block
    signals = (block.offsets @ values)[:, None] + shifts[part.site]
    shapes = values[block.shapes[block.group]]
    return block.family.terms(signals, shapes[:, None], block.data[:, None], True)


def _bends(part: _Part, values: Floats, shifts: Floats) -> Floats:  # (rows, draws)
    if part.block.family.is_gaussian:
        return np.zeros((len(part.site), shifts.shape[1]))
    up, down = (_rows(part, values, shifts + h) for h in (_STEP, -_STEP))
    return (up.curvature - down.curvature) / (2 * _STEP)


def _summing(groups: np.ndarray, count: int) -> sparse.csr_array:  # (count, len(groups))
    entries = (np.ones(len(groups)), (groups, np.arange(len(groups))))
    return sparse.csr_array(entries, (count, len(groups)))
