"""Maximum likelihood for the state-space model: Laplace's from several starts, then simulated."""

from dataclasses import replace
from typing import Any

import numpy as np

from creditcycle.design.design import Design
from creditcycle.design.sample import Sample
from creditcycle.engines.estimation.climb import Climber, climb
from creditcycle.engines.estimation.coordinates import Coordinates
from creditcycle.engines.estimation.inference import infer, nothing_to_estimate
from creditcycle.engines.estimation.objective import Objective, Pulse
from creditcycle.engines.estimation.starts import Guess
from creditcycle.engines.estimation.summit import Summit, agreement, confirm, explore
from creditcycle.engines.interface import Estimate
from creditcycle.engines.state_space import weights
from creditcycle.engines.state_space.dynamics import cycle_lengths, lag_places
from creditcycle.engines.state_space.importance import SimulatedLikelihood
from creditcycle.engines.state_space.laplace import LaplaceLikelihood
from creditcycle.errors import InputError, Notice
from creditcycle.records import Floats, Indices
from creditcycle.work import Progress

# A refinement that gains less has moved by under a tenth of a standard error, so the curvature
# and the importance density found before it still hold.
_SMALL_GAIN = 0.05
_MOST_REFINEMENTS = 4


def estimate(sample: Sample, progress: Progress) -> Estimate:
    design, laplace = sample.design, LaplaceLikelihood(sample)
    inference = nothing_to_estimate(design)
    diagnostics: dict[str, Any] = {}
    warnings: list[Notice] = []
    if design.free.any():
        summit, counts, warnings = _search(sample, laplace, progress)
        if _is_simulated(sample):
            summit = _refine(sample, summit)
        inference = infer(summit)
        inference = replace(inference, values=_with_positive_anchors(design, inference.values))
        diagnostics |= counts
    values = inference.values
    log_likelihood = float(laplace(values[None], False).parts.sum())
    if not np.isfinite(log_likelihood):
        raise InputError("At these parameters the factors have no mode, so there is no likelihood.")
    diagnostics["laplace_log_likelihood"] = log_likelihood
    diagnostics["cycle_years"] = cycle_lengths(design, values) or None
    if _is_simulated(sample):
        log_likelihood, quality = SimulatedLikelihood(sample, values).at(values)
        diagnostics |= quality._asdict()
        warnings += weights.complaints(quality, design.spec.estimation.draws or 0)
    inference = replace(inference, warnings=(*inference.warnings, *warnings))
    return Estimate(inference, log_likelihood, diagnostics)


def _is_simulated(sample: Sample) -> bool:
    """Laplace's likelihood is exact where factors reach only Gaussian blocks."""
    wanted = sample.design.spec.estimation.method == "importance_sampling"
    return wanted and any(b.density != "gaussian" and b.loadings.nnz for b in sample.blocks)


def _search(
    sample: Sample, laplace: LaplaceLikelihood, progress: Progress
) -> tuple[Summit, dict[str, float | None], list[Notice]]:
    design, guess = sample.design, Guess.of(sample)
    coordinates = Coordinates(design, guess.units(np.ones(len(design.factors))))
    # A bound on an anchor would trap a start whose factor has come out upside down.
    for loadings in _reversible(design):
        coordinates.lower[np.isin(coordinates.places, loadings)] = -np.inf
    objective = Objective(laplace, coordinates, sample.prior[0], Pulse(progress, usual=80))
    most = design.spec.estimation.max_iterations
    climbers = explore(objective, coordinates.points(_starts(guess)), most)
    summit = confirm(objective, climbers, most)
    return summit, *agreement(summit, climbers)


def _starts(guess: Guess) -> Floats:  # (starts, parameters)
    design = guess.sample.design
    settings, lags = design.spec.estimation, lag_places(design)
    rng = np.random.default_rng(0)  # the seed is for the draws, and changes nothing else
    starts = []
    for k in range((settings.starts or 1) if design.factors else 1):
        values = guess.with_loadings(guess.loadings(rng, spread=0.0 if k == 0 else 1.0))
        first = rng.uniform(0.3, 0.97, len(lags)) if k else np.full(len(lags), 0.8)
        values[lags[lags[:, 0] >= 0, 0]] = first[lags[:, 0] >= 0]
        values = design.with_fixed(values)
        for one, two in lags[lags[:, 1] >= 0]:  # stay stationary beside a fixed lag
            if design.free[one]:
                values[one] *= 1 - values[two]
            elif design.free[two]:
                values[two] = min(0.0, -abs(values[one]) / 2)
        starts.append(values)
    return np.array(starts)


def _refine(sample: Sample, summit: Summit) -> Summit:
    """From the summit of Laplace's likelihood to that of the simulated one."""
    most, moved = min(sample.design.spec.estimation.max_iterations, 100), False
    for _ in range(_MOST_REFINEMENTS):
        values = summit.objective.coordinates.values(summit.point[None])[0]
        objective = replace(summit.objective, likelihood=SimulatedLikelihood(sample, values))
        climber = Climber(objective, summit.point, summit.metric(1e-3), 1e-7)
        climb(objective, [climber], 1)
        before = climber.height
        climb(objective, [climber], most)
        summit = replace(
            summit,
            objective=objective,
            point=climber.point,
            height=climber.height,
            gradient=climber.gradient,
        )
        if climber.height - before < _SMALL_GAIN:
            break
        moved = True
    return Summit.at(summit.objective, summit.point) if moved else summit


def _reversible(design: Design) -> list[Indices]:
    """The loadings of each factor whose sign nothing but its anchor decides."""
    loadings = [design.having("loading", factor) for factor in design.factor_names]
    return [own for own in loadings if not any(design.parameters[k].fixed for k in own)]


def _with_positive_anchors(design: Design, values: Floats) -> Floats:
    values = values.copy()
    for own in _reversible(design):
        if any(design.parameters[k].lower == 0 and values[k] < 0 for k in own):
            values[own] = 0.0 - values[own]
    return values
