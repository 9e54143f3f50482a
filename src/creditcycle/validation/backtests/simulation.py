"""A model's forecast of the quantity that `Outcomes.rates` measures, path by path."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from creditcycle.errors import Notice
from creditcycle.families.family import CountFamily
from creditcycle.families.rate import Rate
from creditcycle.model import Fitted
from creditcycle.records import Floats, Mask
from creditcycle.simulation.paths import Paths
from creditcycle.simulation.simulator import chunks_of
from creditcycle.spec.fields import Parameters, is_hierarchical
from creditcycle.validation.backtests.population import Turnover
from creditcycle.validation.groups import Groups
from creditcycle.work import Progress, in_threads


@dataclass(frozen=True)
class Rates:
    """NaN for a group that the model has no firms in."""

    pds: Floats  # (groups, paths) 1 − Π (1 − the group's PD in each period)
    drawn: Floats  # (groups, paths) the same of the defaults that moved the paths, else `pds`
    variances: Floats  # (groups, paths) of the rate given the path; of counts, beyond binomial
    jolted: Mask  # (paths,)
    family: CountFamily
    warnings: tuple[Notice, ...] = ()


def simulate_rates(
    fitted: Fitted,
    groups: Groups,
    horizon: int,
    paths: int,
    seed: int,
    parameters: Parameters | None,
    progress: Progress,
    scenario: pd.DataFrame | None = None,
) -> Rates:
    simulation = _Simulation(fitted, groups, horizon, parameters, scenario)

    def chunk(k: int) -> Rates:
        rng = np.random.default_rng([seed, k, 1])
        return simulation.rates(simulation.future.paths(seed, k, paths), rng)

    # A hierarchical model's chunks are mostly small NumPy calls, which threads only slow down.
    most = 1 if is_hierarchical(fitted.design.spec) else None
    chunks = list(in_threads(chunk, chunks_of(paths), progress, most=most))
    return Rates(
        np.hstack([chunk.pds for chunk in chunks]),
        np.hstack([chunk.drawn for chunk in chunks]),
        np.hstack([chunk.variances for chunk in chunks]),
        np.hstack([chunk.jolted for chunk in chunks]),
        simulation.family,
        simulation.future.warnings,
    )


class _Simulation:
    def __init__(
        self,
        fitted: Fitted,
        groups: Groups,
        horizon: int,
        parameters: Parameters | None,
        scenario: pd.DataFrame | None,
    ) -> None:
        block, sample = fitted.pd_block, fitted.sample
        cells = fitted.cells(block)
        self._members, self._size = groups.members(cells.frame), cells.size[:, None]
        self._of_edfs = block == "edf"
        census = None if self._of_edfs else sparse.csr_array(self._members.T)
        self.future = fitted.future(
            horizon, scenario=scenario, census=census, parameters=parameters
        )
        # Newcomers keep the population's ages as they are.
        self._signals = self.future.signals(block, cells.frame, ageing=False)
        self._turnover = Turnover.of(sample, cells) if block == "transitions" else None
        self.family = Rate() if self._of_edfs else fitted.design.count_family(block)
        self._shapes = self.future.shape_sets(block, cells.frame).swapaxes(0, 1)

    def rates(self, paths: Paths, rng: np.random.Generator) -> Rates:
        horizon, _, count = paths.drivers.shape
        base, loadings, turnover = self._signals.base, self._signals.loadings, self._turnover
        survival, drawn = np.ones((2, self._members.shape[0], count))
        firms, variances = self._size, np.zeros_like(survival)
        shapes = self._shapes  # (cells, paths or 1, the family's parameters)
        if shapes.shape[1] > 1:
            shapes = shapes[:, paths.drivers[0, -1].astype(int)]
        if turnover:
            by_rating = turnover.next(firms.reshape(turnover.first.shape), turnover.first)
            firms = by_rating.reshape(-1, 1)
        for step, drivers in enumerate(paths.drivers):
            at = min(step, len(base) - 1)
            signals = base[at][:, None] + loadings[at] @ drivers
            if self._of_edfs:  # their noise is in the log-odds, so it is drawn with the path
                signals += np.sqrt(shapes[..., 0]) * rng.standard_normal(signals.shape)
            pds = self.family.pd(signals, shapes)
            # A rating that empties on a path keeps a trace of its firms, and so its PD.
            rate = self._pooled(pds, np.maximum(firms, 1e-9 * self._size))
            fresh = 0.0 if self._of_edfs else self._variances(firms, pds, shapes)
            # The variance of a product of independent survival rates.
            variances = variances * ((1 - rate) ** 2 + fresh) + survival**2 * fresh
            survival *= 1 - rate
            if paths.losses.shape[1]:
                expected = self._members @ (self._size * pds)
                luck = np.divide(
                    paths.losses[step], expected, np.ones_like(rate), where=expected > 0
                )
                rate = np.minimum(rate * luck, 1.0)
            drawn *= 1 - rate
            if turnover and turnover.carried and step + 1 < horizon:
                firms = self._migrated(turnover, firms, signals, shapes)
        return Rates(1 - survival, 1 - drawn, variances, paths.jolted < horizon, self.family)

    def _variances(self, firms: Floats, pds: Floats, shapes: Floats) -> Floats:  # (groups, paths)
        """Of one period's rates, as in `Rates`."""
        exposed, excess = self._members @ firms, self.family.excess_variance(firms, pds, shapes)
        if self.family.counts_firms:
            return self._members @ excess / np.maximum(exposed * (exposed - 1), 1)
        whole = self._members @ (firms * pds * (1 - pds) + excess)
        return whole / np.where(exposed > 0, exposed, np.nan) ** 2

    def _pooled(self, pds: Floats, firms: Floats) -> Floats:  # (cells, paths) -> (groups, paths)
        exposed = self._members @ firms
        return self._members @ (firms * pds) / np.where(exposed > 0, exposed, np.nan)

    def _migrated(
        self, turnover: Turnover, firms: Floats, signals: Floats, cutoffs: Floats
    ) -> Floats:
        groups, n, _ = turnover.first.shape
        firms = np.broadcast_to(firms, signals.shape)
        as_good = [
            (firms * expit(cutoffs[..., k] - signals)).reshape(groups, n, -1).sum(axis=1)
            for k in range(n)
        ]
        arrivals = np.diff(np.stack(as_good, axis=1), axis=1, prepend=0)
        return turnover.next(firms.reshape(arrivals.shape), arrivals).reshape(signals.shape)
