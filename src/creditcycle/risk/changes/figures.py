"""The latest indicators and the PDs of a model, as one vector."""

from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import logit

from creditcycle.design.tables import distinct
from creditcycle.engines.interface import FactorEstimate
from creditcycle.errors import InputError
from creditcycle.model import Fitted
from creditcycle.records import Floats
from creditcycle.risk import term_structure
from creditcycle.risk.chains import chains_of
from creditcycle.risk.path_cache import Futures
from creditcycle.risk.requests import Draws, Horizon, Simulation
from creditcycle.risk.selection import Selection, todays_cells
from creditcycle.risk.systemic.history import history_of
from creditcycle.risk.systemic.indicators import (
    DEFAULT_BSI_FIRMS,
    DEFAULT_THRESHOLD,
    IndicatorRequest,
    indicator_rows,
)
from creditcycle.risk.systemic.joint_failure import Threshold
from creditcycle.risk.term_structure import Sums
from creditcycle.simulation.paths import Paths
from creditcycle.spec.fields import is_hierarchical

INDICATORS = (
    "failure_rate",
    "annual_failure_rate",
    "joint_failure",
    "sri",
    "bsi",
    "deviation",
    "cbi",
)
BATCHES = 32


class ChangeRequest(Selection, Draws):
    """The figures whose moves are split."""

    horizon: Horizon | None = None
    """Of the PDs, in periods. By default, one year."""
    threshold: Threshold = DEFAULT_THRESHOLD
    """The share of the firms that must at least fail, for `joint_failure`."""
    bsi_firms: Annotated[int, Field(ge=1, le=10**9)] = DEFAULT_BSI_FIRMS
    """The size of the system in `bsi`."""


class Figures(NamedTuple):
    """The `INDICATORS`, the PD of all the selected firms, and that of each cell.

    The first column is from all the paths. The others are each moved a little way towards one batch
    of them, so that whatever is computed from figures gets its standard error by the delta method.
    """

    values: Floats  # (figures, 1 + BATCHES)
    signals: Floats  # likewise: the log-odds or the z-score that each is a function of


NUDGE = 1e-3
"""That little way, as a share of the distance."""


class Gauge:
    """Takes the figures of one model after another, for the cells of `after` and on the same
    random numbers."""

    def __init__(self, after: Fitted, asked: ChangeRequest) -> None:
        self._asked = asked
        self.horizon = asked.horizon or after.design.frequency.per_year
        self.cells = todays_cells(after, after.pd_block, asked.where).frame
        draws = {name: getattr(asked, name) for name in Draws.model_fields}
        self.futures = Futures(after, Simulation.of(draws), self.horizon)
        self._cost = chains_of(after, self.futures.future, self.cells).cost * self.horizon

    def check_cost(self, models: int) -> None:
        self.futures.check_cost(len(self.cells), self._cost * models)

    def of(self, fitted: Fitted, *populations: Fitted, exact: bool = False) -> list[Figures]:
        """With the firms of each of the `populations` in turn. Unless `exact`, the indicators may
        differ from the model's own by a solver's tolerance."""
        mixes = [todays_cells(each, each.pd_block, self._asked.where) for each in populations]
        frames = [self.cells, *(mix.frame for mix in mixes)]
        cells, place = distinct(pd.concat(frames, ignore_index=True))
        own, *places = np.split(place, np.cumsum([len(each) for each in frames])[:-1])
        pds, found = self._pds(fitted, cells), []
        for population, mix, at in zip(populations, mixes, places, strict=True):
            weights = mix.size if mix.size.any() else np.ones(len(at))
            chances = np.vstack([weights @ pds[at] / weights.sum(), pds[own]])
            values, signals = self._indicators(fitted, population, exact)
            found.append(
                Figures(
                    np.vstack([np.tile(values[:, None], 1 + BATCHES), chances]),
                    np.vstack([np.tile(signals[:, None], 1 + BATCHES), _log_odds(chances)]),
                )
            )
        return found

    def _indicators(self, fitted: Fitted, population: Fitted, exact: bool) -> tuple[Floats, Floats]:
        asked, estimate = self._asked, None if exact else _quickest(fitted)
        history = history_of(fitted, asked.where, estimate, population)
        request = IndicatorRequest(threshold=asked.threshold, bsi_firms=asked.bsi_firms)
        values = indicator_rows(fitted, history, request)[list(INDICATORS)].to_numpy(float)[-1]
        rate, annual = _log_odds(np.array([history.rate[-1], history.annual_rate[-1]]))
        cycle, deviation = history.cycle[-1], history.deviation[-1]
        return values, np.array([rate, annual, annual, cycle, annual, deviation, deviation])

    def _pds(self, fitted: Fitted, cells: pd.DataFrame) -> Floats:  # (cells, 1 + BATCHES)
        asked, bucket = self._asked, np.zeros(self.horizon, "i4")
        future = fitted.future(self.horizon, parameters=asked.parameters)
        chains = chains_of(fitted, future, cells)

        def summarise(paths: Paths) -> Floats:
            if not np.isfinite(paths.drivers.sum()):
                raise InputError(f"Some paths overflow within {self.horizon} periods.")
            sums = Sums.zeros(len(cells), 1, BATCHES)
            term_structure.add(chains, np.ascontiguousarray(paths.drivers), bucket, sums)
            return sums.defaults[:, 0]

        totals = np.sum(list(future.each_chunk(summarise, asked.seed, asked.paths)), axis=0)
        mean = totals.sum(axis=1, keepdims=True) / asked.paths
        batches = totals / np.bincount(np.arange(asked.paths) % BATCHES)
        return np.hstack([mean, mean + NUDGE * (batches - mean)])


def _quickest(fitted: Fitted) -> FactorEstimate | None:
    """In the last period, smoothing gives what a hierarchical model's costly filter does."""
    return "smoothed" if all(is_hierarchical(m.fitted.spec) for m in fitted.members) else None


def _log_odds(chances: Floats) -> Floats:
    return np.asarray(logit(np.clip(chances, 1e-300, 1 - 1e-16)))
