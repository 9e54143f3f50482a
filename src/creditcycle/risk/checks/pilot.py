"""A small simulation of today's cells, by group: the cells that agree in every text attribute
that the model reads."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from creditcycle.design.tables import distinct
from creditcycle.model import Fitted
from creditcycle.model.cache import cached
from creditcycle.records import Floats, Mask
from creditcycle.risk.chains import chains_of
from creditcycle.risk.path_cache import Futures
from creditcycle.risk.requests import Simulation
from creditcycle.risk.selection import Where
from creditcycle.risk.term_structure import buckets_of, on_paths
from creditcycle.simulation.paths import CHUNK
from creditcycle.spec.fields import Parameters

_MOST_CELLS = 256

About: TypeAlias = pd.DataFrame | Where | None
"""The cells of an answer, or the values that select them. None is all of them."""


@dataclass(frozen=True)
class RatedFirms:
    cells: pd.DataFrame  # all of today's, or some that stand for them
    groups: pd.DataFrame
    mix: sparse.csr_array  # (groups, cells), each row adding up to 1
    shares: Floats  # (groups,) of the firms
    migrates: bool

    def name(self, group: int) -> str:
        return " ".join(self.groups.iloc[group]) or "all firms"

    def reached_by(self, about: About) -> Mask:  # (groups,)
        """The groups that an answer rests on: under migration, every rating."""
        reached = np.ones(len(self.groups), bool)
        for name in self.groups:
            if about is not None and name in about and not (self.migrates and name == "rating"):
                reached &= self.groups[name].isin(about[name]).to_numpy()
        return reached | (not reached.any())


@dataclass(frozen=True)
class Pilot:
    """Over the horizon, on each path."""

    pds: Floats  # (groups, paths)
    unmoved_pds: Floats  # (groups,) the mean PD of firms that keep their rating
    lgd: float  # of all the defaults


def universe_of(fitted: Fitted) -> RatedFirms:
    return cached(fitted, "universe", lambda: _universe(fitted))


def pilot_futures(
    fitted: Fitted, parameters: Parameters | None, horizon: int | None = None, **stress: Any
) -> Futures:
    """By default of one year. `stress` is a start and a scenario that has been read."""
    request = Simulation(paths=CHUNK, parameters=parameters, **stress)
    return Futures(fitted, request, horizon or fitted.design.frequency.per_year)


def pilot_of(futures: Futures) -> Pilot:
    return cached(futures.fitted, ("pilot", futures.key), lambda: _pilot(futures))


def _universe(fitted: Fitted) -> RatedFirms:
    today = fitted.cells(fitted.pd_block)
    frame, size = today.frame, today.size if today.size.any() else np.ones(len(today.size))
    texts = frame[list(fitted.design.blocks[fitted.pd_block].levels)]
    group = distinct(texts)[1]
    # A group that has no firms today is still in a forecast, with its cells weighed alike.
    size = np.maximum(size, 1e-12 * size.sum()) / size.sum()
    chosen, weights = np.arange(len(size)), size
    if len(size) > _MOST_CELLS:
        # At even steps, half by firms and half by groups, so that small groups are seen too.
        chance = (size + size / np.bincount(group, size)[group] / (group.max() + 1)) / 2
        order, steps = np.argsort(group, kind="stable"), np.arange(0.5, _MOST_CELLS) / _MOST_CELLS
        places = np.searchsorted(np.cumsum(chance[order]) / chance.sum(), steps)
        chosen, times = np.unique(order[places], return_counts=True)
        weights = times * size[chosen] / chance[chosen]
    groups, group = distinct(texts.iloc[chosen])
    mix = (group == np.arange(len(groups))[:, None]) * weights
    totals, cells = mix.sum(axis=1), frame.iloc[chosen].reset_index(drop=True)
    migrates = fitted.pd_block == "transitions"
    mix = sparse.csr_array(mix / totals[:, None])
    return RatedFirms(cells, groups, mix, totals / totals.sum(), migrates)


def _pilot(futures: Futures) -> Pilot:
    fitted, universe = futures.fitted, universe_of(futures.fitted)
    blocks, bucket = list(futures.blocks()), buckets_of((futures.horizon,))

    def simulated(migrate: bool) -> Floats:  # (2, groups, paths) defaults and losses
        chains = chains_of(fitted, futures.future, universe.cells, migrate=migrate)
        parts = [np.array(on_paths(chains, block.drivers, bucket))[:, :, 0] for block in blocks]
        return np.array([universe.mix @ each for each in np.concatenate(parts, axis=2)])

    pds, losses = simulated(True)
    unmoved = simulated(False)[0] if universe.migrates and futures.horizon > 1 else pds
    pds = np.clip(pds, 1e-300, 1)
    lgd = (universe.shares @ losses).sum() / (universe.shares @ pds).sum()
    return Pilot(pds, unmoved.mean(axis=1), float(lgd))
