"""Future paths, vectorised. The random numbers are NumPy's, so these agree with the kernel's in
distribution rather than path by path."""

import numpy as np

from creditcycle import families
from creditcycle.design.drivers import Drivers
from creditcycle.engines.state_space.simulation_inputs import SimulationInputs
from creditcycle.records import Floats


def simulate(
    plan: SimulationInputs, drivers: Drivers, seed: int, count: int
) -> Floats:  # as `Paths.drivers`
    rng, (memory, width), n = np.random.default_rng(seed), plan.history.shape, plan.start.shape[0]
    path, ones = np.zeros((memory + plan.horizon, width, count)), np.ones((1, count))
    path[:memory] = plan.history[..., None]
    normals, (i, j) = np.vstack([ones, rng.standard_normal((n, count))]), np.tril_indices(n + 1)
    path[memory - 2 : memory, : n // 2] = (plan.start @ (normals[i] * normals[j])).reshape(
        2, -1, count
    )
    base, loadings, firms, tallies, _, (name, shapes) = plan.contagion
    for step in range(plan.horizon):
        past, now = path[step : step + memory].reshape(-1, count), step + memory
        inputs = np.vstack([ones, rng.standard_normal((plan.noises, count)), past])
        path[now] = plan.equations[step * width : (step + 1) * width] @ inputs
        if len(firms):
            own, today = min(step, len(base) - 1), drivers.evaluate(path[step : now + 1], memory)[0]
            signals = base[own, :, None] + loadings[own] @ today
            data = families.BY_NAME[name].draw(rng, signals, shapes[:, None], firms[:, None])
            path[now] += tallies.T @ data[..., 1]
    return drivers.evaluate(path, memory)
