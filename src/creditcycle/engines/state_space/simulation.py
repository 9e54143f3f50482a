"""Future paths of a state-space model."""

import numpy as np

from creditcycle import kernel
from creditcycle.engines.state_space.simulation_inputs import SimulationInputs
from creditcycle.simulation.paths import Paths
from creditcycle.simulation.shifts import Shift, ShiftedBatch


def simulate(
    plan: SimulationInputs, seed: int, first: int, count: int, shift: Shift | None = None
) -> Paths:
    shifted = None
    if shift:
        shifted = ShiftedBatch.of(
            shift, plan.horizon, once=plan.start.shape[0], normals=plan.noises
        )
    drivers, counted = kernel.native().state_space_paths(plan, seed, first, count, shifted)
    return Paths(drivers, np.full(count, float(plan.horizon)), counted).under(shifted)
