"""Maximum likelihood for the state-space model: Laplace's from several starts, then simulated."""

from dataclasses import replace

import numpy as np

from creditcycle.design.design import Design
from creditcycle.design.sample import Sample
from creditcycle.engines.interface import Estimate
from creditcycle.engines.state_space import weights
from creditcycle.engines.state_space.dynamics import cycle_lengths, lag_places
from creditcycle.engines.state_space.hierarchical.laplace import HierarchicalLikelihood
from creditcycle.engines.state_space.hierarchical.layout import lay_out
from creditcycle.engines.state_space.importance import SimulatedLikelihood, needs_simulation
from creditcycle.engines.state_space.laplace import LaplaceLikelihood
from creditcycle.engines.state_space.marginal_likelihood import (
    INTEGRATED,
    MarginalLikelihood,
    integrated_places,
)
from creditcycle.engines.state_space.simulated_likelihood import refine
from creditcycle.errors import InputError, Notice, listing
from creditcycle.estimation.centring import centred_columns
from creditcycle.estimation.inference import infer, nothing_to_estimate
from creditcycle.estimation.objective import Likelihood, Objective, ProgressReporter
from creditcycle.estimation.optimum import Optimum, agreement, confirm, multistart
from creditcycle.estimation.posterior import Posterior, sample_posterior, under_weak_priors
from creditcycle.estimation.priors import marginals, prior_for, started
from creditcycle.estimation.starts import Guess
from creditcycle.estimation.transforms import Transform
from creditcycle.estimation.warm_start import WarmStart
from creditcycle.records import Floats, Indices
from creditcycle.spec.fields import is_hierarchical
from creditcycle.work import Progress, no_progress

_IDLE = 1e-3  # a loading so small that it moves no signal
_FEW_DEFAULTS = 10


def estimate(sample: Sample, progress: Progress, warm_start: WarmStart) -> Estimate:
    design, reporter = sample.design, ProgressReporter(progress, usual=_usual_evaluations(sample))
    inference, integration, posterior = nothing_to_estimate(design), None, None
    diagnostics: dict[str, object] = {}
    warnings: list[Notice] = []
    if design.free.any():
        optimum, counts, warnings = _search(sample, reporter, warm_start)
        if len(integrated_places(design)):
            integration = MarginalLikelihood(sample, optimum, reporter)
            warnings.append(INTEGRATED)
        inference = infer(refine(sample, optimum, integration))
        inference = replace(inference, values=_with_positive_anchors(design, inference.values))
        if optimum.objective.weak_prior:
            posterior = _posterior(optimum, warm_start)
        diagnostics |= counts
        warnings += _idle_factors(sample, inference.values)
    log_likelihood, laplace, quality = _likelihoods(sample, inference.values, integration)
    diagnostics["laplace_log_likelihood"] = laplace
    diagnostics["cycle_years"] = cycle_lengths(design, inference.values) or None
    if quality:
        diagnostics |= quality._asdict()
        warnings += weights.complaints(quality)
    warnings += _few_defaults(sample)
    inference = replace(inference, warnings=(*inference.warnings, *warnings))
    return Estimate(inference, log_likelihood, diagnostics, posterior)


def draw_parameters(sample: Sample, values: Floats) -> Posterior:
    reporter, cold = ProgressReporter(no_progress, usual=1), WarmStart()
    return _posterior(_search(under_weak_priors(sample), reporter, cold, values)[0], cold)


def _usual_evaluations(sample: Sample) -> int:
    return 80 if sample.design.spec.estimation.priors == "flat" else 300


def _posterior(optimum: Optimum, warm_start: WarmStart) -> Posterior:
    """Under Laplace's likelihood, whose error is small beside the posterior's spread."""
    design, posterior = optimum.objective.coordinates.design, sample_posterior(optimum, warm_start)
    return posterior._replace(draws=_with_positive_anchors(design, posterior.draws))


def _laplace(sample: Sample) -> Likelihood:
    if is_hierarchical(sample.design.spec):
        return HierarchicalLikelihood(
            lay_out(sample), sample.design.spec.estimation.priors == "weak"
        )
    return LaplaceLikelihood(sample)


def _likelihoods(
    sample: Sample, values: Floats, integration: MarginalLikelihood | None
) -> tuple[float, float, weights.Quality | None]:
    """The log-likelihood that the spec asks for, Laplace's, and the quality of the weights."""
    settings = sample.design.spec.estimation
    laplace = float(_laplace(sample)(values[None], False).parts.sum())
    volume = integration.log_volume(values) if integration else 0.0
    if not np.isfinite(laplace + volume):
        raise InputError("At these parameters the factors have no mode, so there is no likelihood.")
    height, quality = laplace, None
    if needs_simulation(sample):
        height, quality = SimulatedLikelihood(sample, values, settings.draws or 0).at(values)
    if integration and settings.method == "importance_sampling":
        simulated, own = integration.simulated_log_volume(
            values, settings.seed, settings.draws or 0
        )
        return (
            height + simulated,
            laplace + volume,
            weights.together(quality, own) if quality else own,
        )
    return height + volume, laplace + volume, quality


def _search(
    sample: Sample, reporter: ProgressReporter, warm_start: WarmStart, start: Floats | None = None
) -> tuple[Optimum, dict[str, float | None], list[Notice]]:
    design, count = sample.design, sample.design.spec.estimation.starts or 1
    guesses = Guess.several(sample, max(count // 2, 1))
    units = guesses[0].units(np.ones(len(design.factors)))
    coordinates = Transform(design, units, centred=centred_columns(sample))
    # A bound on an anchor would trap a start whose factor has come out upside down.
    for loadings in _reversible(design):
        coordinates.lower[np.isin(coordinates.places, loadings)] = -np.inf
    own = marginals(sample, guesses[0].values, units)
    prior = prior_for(sample, coordinates, own)
    likelihood = _laplace(sample)
    quicker = likelihood.for_weights if isinstance(likelihood, HierarchicalLikelihood) else None
    objective = Objective(likelihood, coordinates, sample.prior[0], reporter, prior, quicker)
    if optimum := warm_start.mode(objective):
        return optimum, {"starts": 1, "starts_converged": 1, "starts_agreed": 1}, []
    starts = started(design, own, _starts(guesses, count)) if start is None else start[None]
    most = design.spec.estimation.max_iterations
    runs = multistart(objective, coordinates.points(starts), most)
    optimum = confirm(objective, runs, most)
    return optimum, *agreement(optimum, runs)


def _starts(guesses: list[Guess], count: int) -> Floats:  # (starts, parameters)
    design = guesses[0].sample.design
    lags = lag_places(design)
    rng = np.random.default_rng(0)  # the seed is for the draws, and changes nothing else
    starts = []
    for k in range(count if design.factors else 1):
        guess = guesses[k % len(guesses)]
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


def _reversible(design: Design) -> list[Indices]:
    """The loadings of each factor whose sign nothing but its anchor decides."""
    names = [name for name in design.factor_names if name not in design.factor_columns]
    decided = np.array([bool(p.fixed or p.sign) for p in design.parameters])
    loadings = [design.having("loading", factor) for factor in names]
    return [own for own in loadings if not decided[own].any()]


def _with_positive_anchors(design: Design, values: Floats) -> Floats:  # (..., parameters)
    values = values.copy()
    for own in _reversible(design):
        anchors = [k for k in own if design.parameters[k].lower == 0]
        upside_down = (values[..., anchors] < 0).any(axis=-1, keepdims=True)
        values[..., own] = np.where(upside_down, 0.0 - values[..., own], values[..., own])
    return values


def _idle_factors(sample: Sample, values: Floats) -> list[Notice]:
    design = sample.design
    reach = np.zeros(len(design.factors))
    for block in sample.blocks:
        noise = block.family.signal_unit(values[block.shapes[block.group]])[:, None]
        reach = np.maximum(reach, np.abs(block.loadings_at(values) / noise).max(axis=0))
    idle = [
        name
        for name, own in zip(design.factor_names, reach, strict=True)
        if own < _IDLE and design.free[design.having("loading", name)].any()
    ]
    message = (
        f"The loadings of {listing(idle)} are estimated at zero: the data vary no more than chance "
        "allows, and the model is as good without it. Its persistence means nothing."
    )
    return [Notice("idle_factor", message)] if idle else []


def _few_defaults(sample: Sample) -> list[Notice]:
    """The factors' distribution is then so lopsided that its approximation shows in the PDs."""
    if [block.name for block in sample.blocks if block.loadings.nnz] != ["defaults"]:
        return []
    family = sample.design.count_family("defaults")
    if not family.counts_firms:
        return []
    count = family.defaults(sample.block("defaults").data).sum()
    message = (
        f"The factors rest on only {count:.0f} defaults. Their standard errors can then be 4% too "
        "small, and with large loadings the next periods' PDs and their bounds about 10% too low."
    )
    return [Notice("few_defaults", message)] if count < _FEW_DEFAULTS else []
