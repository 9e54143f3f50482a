"""The cells' effects on future paths, in the kernel and as a plain twin."""

from typing import NamedTuple

import numpy as np

from creditcycle import kernel
from creditcycle.records import Floats, Indices
from creditcycle.simulation.shifts import ShiftedBatch


class EffectsPlan(NamedTuple):
    """A step's normals are some others, one for each series, and one for each effect's noise."""

    means: Floats  # (draws, series, 2) of the start, as in `States`
    errors: Floats  # (draws, pairs, series, 2) likewise
    dynamics: Floats  # (draws, series, 3) the two lags' coefficients, and the innovation's size
    sizes: Floats  # (draws, effects, 2) of the lasting deviation, and of the noise
    series: Indices  # (effects,) each one's lasting deviation, or −1
    from_today: bool  # else the start is the first step itself
    other_normals: int

    def start_of(self, draw: Indices, start: Indices, series: slice) -> Floats:
        """(2, paths, series). Starts 2k and 2k + 1 are the two sides of pair k."""
        pair, side = np.divmod(start, 2)
        errors = self.errors[draw, pair, series] * (2 * side - 1)[:, None, None]
        return np.moveaxis(self.means[draw, series] + errors, -1, 0)


def simulate_effects(
    plan: EffectsPlan,
    seed: int,
    first: int,
    draw: Indices,  # (paths,)
    start: Indices,  # (paths,)
    scales: Floats,  # (steps, paths) of the shocks
    shifted: ShiftedBatch | None,
    drivers: Floats,  # (steps, drivers, paths), whose last drivers are filled
) -> None:
    kernel.native().hierarchical_effects(plan, seed, first, draw, start, scales, shifted, drivers)


def effects_twin(
    plan: EffectsPlan,
    draw: Indices,
    start: Indices,
    scales: Floats,
    normals: Floats,  # (steps, a step's normals, paths)
) -> Floats:  # (steps, effects, paths)
    now, before = plan.start_of(draw, start, slice(None))
    first_lag, second_lag, innovation = np.moveaxis(plan.dynamics[draw], -1, 0)
    deviation, noise = np.moveaxis(plan.sizes[draw], -1, 0)
    effects = []
    for step, own in enumerate(scales[:, None] * normals[:, plan.other_normals :]):
        lasting, passing = np.hsplit(own.T, [now.shape[1]])
        if step or plan.from_today:
            now, before = first_lag * now + second_lag * before + innovation * lasting, now
        effects.append(deviation * np.pad(now, ((0, 0), (0, 1)))[:, plan.series] + noise * passing)
    return np.swapaxes(effects, 1, 2)
