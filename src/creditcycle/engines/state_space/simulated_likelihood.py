"""From the optimum of Laplace's likelihood to that of the likelihood which the spec asks for."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from creditcycle.design.sample import Sample
from creditcycle.engines.state_space.importance import SimulatedLikelihood, needs_simulation
from creditcycle.engines.state_space.marginal_likelihood import MarginalLikelihood
from creditcycle.estimation.bfgs import BfgsRun, maximise
from creditcycle.estimation.objective import Objective
from creditcycle.estimation.optimum import Optimum
from creditcycle.records import Floats, Mask

# Moves of an estimate, in its standard errors. Past the first, Laplace's curvature is in doubt for
# that estimate; past the second, for all of them, and so is the importance density.
_NOTICEABLE, _LARGE = 0.04, 0.2
_MANY = 64  # parameters, too many for a simulated gradient each
_MOST_ROUNDS = 4
_MOST_EVALUATIONS = 200
_CURVATURE_DRAWS = 1_024  # common random numbers cancel most of the noise in a Hessian
_STEP = 1e-4  # in standard errors


def refine(sample: Sample, optimum: Optimum, integration: MarginalLikelihood | None) -> Optimum:
    settings, plain = sample.design.spec.estimation, optimum.objective

    def maximised(start: Optimum, objective: Objective) -> Optimum:
        """The top of the objective, still with `start`'s curvature."""
        if integration:
            objective = replace(objective, likelihood=integration.added_to(objective.likelihood))
        run = BfgsRun(objective, start.point, start.metric(1e-5), 1e-7)
        maximise(objective, [run], min(settings.max_iterations, _MOST_EVALUATIONS))
        return replace(
            start, point=run.point, log_likelihood=run.log_likelihood, gradient=run.gradient
        )

    def simulated(at: Optimum, draws: int) -> Objective:
        values = plain.coordinates.values(at.point[None])[0]
        return replace(plain, likelihood=SimulatedLikelihood(sample, values, draws))

    added = np.zeros_like(optimum.information)
    if integration:
        for attempt in range(_MOST_ROUNDS if optimum.converged else 1):
            optimum = maximised(_off_saddle(optimum) if attempt else optimum, plain)
            added = integration.information(optimum.point)
            optimum = replace(optimum, information=plain.curvature(optimum.point)[0] + added)
            if optimum.converged:
                break
    if not needs_simulation(sample):
        return optimum
    draws, start = settings.draws or 0, optimum
    for _ in range(_MOST_ROUNDS):
        before, optimum = optimum, maximised(optimum, simulated(optimum, draws))
        if _moves(before, optimum.point).max() < _LARGE:
            break
    moves = _moves(start, optimum.point)
    doubted = ((moves > _NOTICEABLE) | (moves.max() > _LARGE)) & ~optimum.on_bound
    gaussian = _of_gaussian_blocks(sample)[plain.coordinates.places]
    if np.sum(spared := doubted & gaussian & (moves <= _LARGE)) > _MANY:
        # Laplace's likelihood is exact in those blocks, and its curvature costs next to nothing.
        optimum = replace(optimum, information=plain.curvature(optimum.point)[0] + added)
        doubted &= ~spared
    if doubted.any():
        optimum = _recurved(
            optimum, simulated(optimum, min(draws, _CURVATURE_DRAWS)), added, doubted
        )
    # The old curvature can hide what is left to gain along a flat ridge.
    if start.converged and not optimum.converged:
        optimum = maximised(optimum, simulated(optimum, draws))
    return optimum


def _of_gaussian_blocks(sample: Sample) -> Mask:  # (parameters,)
    own = np.zeros(len(sample.design.parameters), bool)
    for block in (block for block in sample.blocks if block.family.is_gaussian):
        own[block.offsets.indices] = own[block.loadings.indices] = own[block.shapes] = True
    return own


def _off_saddle(optimum: Optimum) -> Optimum:
    """Loadings of zero are a level point of any likelihood, but need not be the top of this one."""
    (eigenvalues, vectors, scales), box = optimum.spectrum, optimum.objective.coordinates
    point = optimum.point + 0.5 * (eigenvalues[0] < 0) * vectors[:, 0] * scales
    return replace(optimum, point=np.clip(point, box.lower, box.upper))


def _moves(optimum: Optimum, point: Floats) -> Floats:  # (free,)
    return np.abs(point - optimum.point) / np.sqrt(np.diag(optimum.metric(1e-6)))


def _recurved(optimum: Optimum, objective: Objective, added: Floats, doubted: Mask) -> Optimum:
    """Measures the objective's curvature along the profiles of the doubted estimates, which decide
    their standard errors. The information then takes the least change that agrees with it."""
    metric, own = optimum.metric(1e-3), np.eye(len(doubted))[doubted]
    duals = solve_triangular(np.linalg.cholesky(own @ metric @ own.T), own, lower=True)
    directions = duals @ metric
    points = [optimum.point, *(optimum.point + _STEP * directions)]
    gradients = np.array([objective(point[None])[1][0] for point in points])
    missing = (gradients[0] - gradients[1:]) / _STEP + directions @ (added - optimum.information)
    half = duals.T @ (missing - 0.5 * missing @ directions.T @ duals)
    return replace(optimum, information=optimum.information + half + half.T)
