"""From the summit of Laplace's likelihood to that of the likelihood which the spec asks for."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from creditcycle.design.sample import Sample
from creditcycle.engines.estimation.climb import Climber, climb
from creditcycle.engines.estimation.objective import Objective
from creditcycle.engines.estimation.summit import Summit
from creditcycle.engines.state_space.importance import SimulatedLikelihood, needs_simulation
from creditcycle.engines.state_space.integration import Integration
from creditcycle.records import Floats, Mask

# Moves of an estimate, in its standard errors. Past the first, Laplace's curvature is in doubt for
# that estimate; past the second, for all of them, and so is the importance density.
_NOTICEABLE, _LARGE = 0.04, 0.2
_MOST_ROUNDS = 4
_MOST_EVALUATIONS = 200
_CURVATURE_DRAWS = 1_024  # common random numbers cancel most of the noise in a Hessian
_STEP = 1e-4  # in standard errors


def refine(sample: Sample, summit: Summit, integration: Integration | None) -> Summit:
    settings, plain = sample.design.spec.estimation, summit.objective

    def climbed(start: Summit, objective: Objective) -> Summit:
        """The top of the objective, still with `start`'s curvature."""
        if integration:
            objective = replace(objective, likelihood=integration.added_to(objective.likelihood))
        climber = Climber(objective, start.point, start.metric(1e-5), 1e-7)
        climb(objective, [climber], min(settings.max_iterations, _MOST_EVALUATIONS))
        return replace(start, point=climber.point, height=climber.height, gradient=climber.gradient)

    def simulated(at: Summit, draws: int) -> Objective:
        values = plain.coordinates.values(at.point[None])[0]
        return replace(plain, likelihood=SimulatedLikelihood(sample, values, draws))

    added = np.zeros_like(summit.information)
    if integration:
        for attempt in range(_MOST_ROUNDS if summit.converged else 1):
            summit = climbed(_off_saddle(summit) if attempt else summit, plain)
            added = integration.information(summit.point)
            summit = replace(summit, information=plain.curvature(summit.point)[0] + added)
            if summit.converged:
                break
    if not needs_simulation(sample):
        return summit
    draws, start = settings.draws or 0, summit
    for _ in range(_MOST_ROUNDS):
        before, summit = summit, climbed(summit, simulated(summit, draws))
        if _moves(before, summit.point).max() < _LARGE:
            break
    moves = _moves(start, summit.point)
    doubted = ((moves > _NOTICEABLE) | (moves.max() > _LARGE)) & ~summit.on_bound
    if doubted.any():
        summit = _recurved(summit, simulated(summit, min(draws, _CURVATURE_DRAWS)), added, doubted)
    # The old curvature can hide what is left to gain along a flat ridge.
    if start.converged and not summit.converged:
        summit = climbed(summit, simulated(summit, draws))
    return summit


def _off_saddle(summit: Summit) -> Summit:
    """Loadings of zero are a level point of any likelihood, but need not be the top of this one."""
    (eigenvalues, vectors, scales), box = summit.spectrum, summit.objective.coordinates
    point = summit.point + 0.5 * (eigenvalues[0] < 0) * vectors[:, 0] * scales
    return replace(summit, point=np.clip(point, box.lower, box.upper))


def _moves(summit: Summit, point: Floats) -> Floats:  # (free,)
    return np.abs(point - summit.point) / np.sqrt(np.diag(summit.metric(1e-6)))


def _recurved(summit: Summit, objective: Objective, added: Floats, doubted: Mask) -> Summit:
    """Measures the objective's curvature along the profiles of the doubted estimates, which decide
    their standard errors. The information then takes the least change that agrees with it."""
    metric, own = summit.metric(1e-3), np.eye(len(doubted))[doubted]
    duals = solve_triangular(np.linalg.cholesky(own @ metric @ own.T), own, lower=True)
    directions = duals @ metric
    points = [summit.point, *(summit.point + _STEP * directions)]
    gradients = np.array([objective(point[None])[1][0] for point in points])
    missing = (gradients[0] - gradients[1:]) / _STEP + directions @ (added - summit.information)
    half = duals.T @ (missing - 0.5 * missing @ directions.T @ duals)
    return replace(summit, information=summit.information + half + half.T)
