"""Maximum likelihood for the score-driven model, from several starts."""

from dataclasses import replace

import numpy as np

from creditcycle.design.design import Design
from creditcycle.design.parameters import MAX_PERSISTENCE
from creditcycle.design.sample import Sample
from creditcycle.engines.interface import Estimate
from creditcycle.engines.score_driven import filter
from creditcycle.engines.score_driven.filter import Dynamics
from creditcycle.errors import InputError, Notice, listing
from creditcycle.estimation.bfgs import BfgsRun
from creditcycle.estimation.centring import centred_columns
from creditcycle.estimation.inference import infer, nothing_to_estimate
from creditcycle.estimation.objective import Evaluation, Objective, ProgressReporter
from creditcycle.estimation.optimum import Optimum, agreement, confirm, multistart
from creditcycle.estimation.posterior import Posterior, sample_posterior, under_weak_priors
from creditcycle.estimation.priors import marginals, prior_for, started
from creditcycle.estimation.starts import Guess
from creditcycle.estimation.transforms import Transform
from creditcycle.estimation.warm_start import WarmStart
from creditcycle.records import Floats
from creditcycle.work import Progress, no_progress

_MACRO_GUESSES = 5
_DOF_LADDER = (1e4, 50.0, 25.0, 12.0, 8.0, 5.0)


def estimate(sample: Sample, progress: Progress, warm_start: WarmStart) -> Estimate:
    design, dynamics = sample.design, Dynamics.of(sample.design)
    inference, posterior = nothing_to_estimate(design), None
    diagnostics: dict[str, float | None] = {}
    if design.free.any():
        optimum, runs = _Search(sample, dynamics, progress).run()
        (diagnostics, doubts), inference = agreement(optimum, runs), infer(optimum)
        inference = replace(inference, warnings=(*inference.warnings, *doubts))
        posterior = sample_posterior(optimum, warm_start) if optimum.objective.weak_prior else None
    answer = filter.differentiate(sample, dynamics, inference.values[None], stability=True)
    log_likelihood, exponent = float(answer.log_likelihoods.sum()), float(answer.exponents[0])
    if not np.isfinite(log_likelihood):
        raise InputError("At these parameters the filter overflows, so there is no likelihood.")
    if design.factors:
        diagnostics["lyapunov_exponent"] = exponent if np.isfinite(exponent) else None
        warnings = _forgetting(sample, dynamics, exponent)
        warnings += _overdispersion(sample, dynamics, inference.values)
        inference = replace(inference, warnings=(*inference.warnings, *warnings))
    return Estimate(inference, log_likelihood, diagnostics, posterior)


def draw_parameters(sample: Sample, values: Floats) -> Posterior:
    search = _Search(under_weak_priors(sample), Dynamics.of(sample.design), no_progress)
    return sample_posterior(search.run(values)[0], WarmStart())


class _Search:
    def __init__(self, sample: Sample, dynamics: Dynamics, progress: Progress) -> None:
        self._sample, self._dynamics, self._design = sample, dynamics, sample.design
        self._settings = sample.design.spec.estimation
        self._guesses = Guess.several(sample, _MACRO_GUESSES)
        self._guess = self._guesses[0]
        deviations, aims = (
            self._guess.deviations(),
            self._guess.loadings(np.random.default_rng(0), 0),
        )
        usual = self._guess.with_loadings([aim / deviations for aim in aims])
        self._units = self._guess.units(deviations)
        self._units[dynamics.reaction] /= self._score_deviations(usual)
        self._centred = centred_columns(sample)
        self._marginals = marginals(sample, self._guess.values, self._units)
        self._reporter = ProgressReporter(progress, usual=150)
        self._guarded = bool(sample.design.factors)

    def run(self, start: Floats | None = None) -> tuple[Optimum, list[BfgsRun]]:
        design = self._design
        if start is not None:
            return self._optimum(design, start[None])
        values, place = (
            started(design, self._marginals, self._starts()),
            design.index.get("macro.dof"),
        )
        if place is None:
            return self._optimum(design, values)
        return self._optimum_with_heavy_tails(place, values)

    def _score_deviations(self, values: Floats) -> Floats:  # (factors,)
        """With the factors at 0. A's natural size is in inverse proportion to them."""
        still = np.zeros((len(self._sample.periods), len(self._design.factors)))
        covariance = filter.score_covariance(self._sample, self._dynamics, values, still)
        return filter.deviations_of(covariance)

    def _optimum_with_heavy_tails(
        self, place: int, values: Floats
    ) -> tuple[Optimum, list[BfgsRun]]:
        """Heavy tails make the surface rough, so they are reached from the Gaussian fit in steps.
        Where the best of them has no smooth maximum, their lower bound is raised until one has."""
        design, wanted = self._design, self._guess.values[place]
        for dof in (
            dof for dof in _DOF_LADDER if dof > wanted and design.free.sum() > design.free[place]
        ):
            objective, runs = self._maximise(design, values, {place: dof})
            values = objective.coordinates.values(np.array([c.point for c in runs]))
            values[:, place] = wanted
        found = self._optimum(design, values)
        for dof in _DOF_LADDER[:0:-1] if design.free[place] else ():
            if found[0].converged:
                break
            parameters = list(design.parameters)
            parameters[place] = parameters[place].model_copy(update={"lower": dof})
            found = self._optimum(
                design.model_copy(update={"parameters": tuple(parameters)}), values
            )
        return found

    def _optimum(self, design: Design, values: Floats) -> tuple[Optimum, list[BfgsRun]]:
        objective, runs = self._maximise(design, values, {})
        return confirm(objective, runs, self._settings.max_iterations), runs

    def _maximise(
        self, design: Design, values: Floats, held: dict[int, float]
    ) -> tuple[Objective, list[BfgsRun]]:
        coordinates = Transform(design, self._units, held, self._centred, ridged=True)
        prior = prior_for(self._sample, coordinates, self._marginals)
        objective = Objective(
            self._likelihood, coordinates, self._sample.prior[0], self._reporter, prior
        )
        starts = self._feasible(objective, values)
        return objective, multistart(objective, starts, self._settings.max_iterations)

    def _likelihood(self, values: Floats, guarded: bool) -> Evaluation:
        """Where the filter does not forget its start, the likelihood has spikes that are no
        maxima. The search is kept out of there."""
        guarded &= self._guarded
        answer = filter.differentiate(self._sample, self._dynamics, values, stability=guarded)
        if guarded:
            answer.log_likelihoods[~(answer.exponents < 0)] = -np.inf
        return Evaluation(answer.log_likelihoods, answer.gradients)

    def _starts(self) -> Floats:  # (starts, parameters)
        """Maxima differ mostly in the credit factors' persistence, so the starts do too."""
        design, rng = self._design, np.random.default_rng(self._settings.seed)
        count, m = (self._settings.starts or 1) if design.factors else 1, len(design.factors)
        macro = np.array([factor.kind == "macro" for factor in design.factors], bool)
        # A Latin hypercube: each factor meets the whole range, in its own order.
        spots = (rng.permuted(np.tile(np.arange(count), (m, 1)), axis=1).T + 0.5) / count
        persistence = 1 - np.where(macro, 0.2 * 0.15**spots, 0.5 * 0.02**spots)
        persistence[0] = 0.9
        starts, guesses = [], [(guess, guess.deviations()) for guess in self._guesses]
        for k, b in enumerate(persistence):
            guess, deviations = guesses[k % len(guesses)]
            aims = guess.loadings(rng, spread=0.0 if k == 0 else 1.0)
            values = guess.with_loadings([aim / deviations for aim in aims])
            values[self._dynamics.persistence[0]] = b
            size = np.where(macro, 0.8, rng.uniform(0.3, 1.0, m))
            size /= self._score_deviations(values)
            values[self._dynamics.reaction[0]] = size * deviations * np.sqrt(1 - b**2)
            values = design.with_fixed(values)
            for lags in self._dynamics.persistence.T if design.spec.q != 1 else ():
                # Beside a fixed first lag of 1 or more, a double root is stationary if any is.
                if abs(values[lags[0]]) >= MAX_PERSISTENCE and design.free[lags[1]]:
                    values[lags[1]] = -(values[lags[0]] ** 2) / 4
            starts.append(values)
        return np.array(starts)

    def _feasible(self, objective: Objective, values: Floats) -> Floats:
        """A filter that overreacts does not forget, so calm each start until it does."""
        coordinates, calmed = objective.coordinates, values.copy()
        for attempt in range(24):
            points = coordinates.points(calmed)
            failed = objective(points)[0] == -np.inf
            if not failed.any():
                return points
            calmed[np.ix_(failed, self._dynamics.reaction.ravel())] *= 0.5
            calmed[np.ix_(failed, self._dynamics.persistence.ravel())] *= 0.8 if attempt > 3 else 1
        if failed.all():  # the fixed values allow no such filter, which the fit will say
            self._guarded = False
            return coordinates.points(values)
        return points[np.argsort(failed, kind="stable")]


def _forgetting(sample: Sample, dynamics: Dynamics, exponent: float) -> list[Notice]:
    if exponent < -1e-5:
        return []
    names = listing(sample.design.parameters[k].name for own in dynamics.lags for k in own.flat)
    message = (
        f"The filter does not forget its start: its Lyapunov exponent is {exponent:+.3g}, and must "
        f"be negative. Small changes in old data then grow in today's factors. Lower {names}, or "
        "use fewer factors."
    )
    return [Notice("filter_not_invertible", message)]


def _overdispersion(sample: Sample, dynamics: Dynamics, values: Floats) -> list[Notice]:
    """Standardised scores have unit variance if the model is right, as on every simulated
    path. Where the sample's are larger, A has shrunk to match and the paths move too little."""
    _, factors, scores = filter.run(sample, dynamics, values)
    deviations = filter.deviations_of(filter.score_covariance(sample, dynamics, values, factors))
    squares = np.clip(scores / deviations, -1e50, 1e50) ** 2
    mean = squares.mean(axis=0)
    # One rare event's huge score is within two standard errors, and paths have those too.
    error = np.sqrt(np.maximum(squares.var(axis=0), 2) / len(squares))  # 2 is a normal's
    excessive = (mean > 2) & (mean - 1 > 2 * error)
    excessive &= values[dynamics.reaction].any(axis=0)
    if not excessive.any():
        return []
    names = sample.design.factor_names
    ratios = listing(f"{names[k]} {np.sqrt(mean[k]):.1f}" for k in np.flatnonzero(excessive))
    message = (
        "The data surprise the model more than it allows: the scaled scores should have a standard "
        f"deviation of 1, and in the sample have {ratios}. Simulated factors move about that many "
        "times less than the sample's did, so bands and loss tails are too narrow, and sri and cbi "
        "too extreme. The state_space engine estimates the size of the factors' shocks instead."
    )
    return [Notice("scores_overdispersed", message)]
