"""A score-driven model's factors: known exactly given the past, and random only in the future."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.polynomial.polynomial import polyval

from creditcycle.design.sample import Sample
from creditcycle.engines.interface import FactorEstimate, FactorEstimates
from creditcycle.engines.score_driven import filter, simulation
from creditcycle.engines.score_driven.filter import Dynamics, Filtered
from creditcycle.engines.score_driven.simulation_inputs import FilterState, Universe, build_universe
from creditcycle.errors import InputError, Notice
from creditcycle.records import Floats
from creditcycle.simulation.forecast_inputs import ForecastInputs
from creditcycle.simulation.paths import BatchByBatch, Ensemble, RunOff, Simulator

_FREQUENCIES = 16_384  # enough for a root as large as the bound on persistence
_EXACT = Notice(
    "no_factor_std_error",
    "Score-driven factors are exact functions of the periods before them. So they have no "
    "standard errors, and later data does not revise them: predicted, filtered and smoothed agree.",
)


class ScoreDrivenProcess:
    default_estimate: FactorEstimate = "predicted"

    def __init__(self, sample: Sample, values: Floats) -> None:
        self._sample, self._values, self._dynamics = sample, values, Dynamics.of(sample.design)

    @cached_property
    def _filtered(self) -> Filtered:
        filtered = filter.run(self._sample, self._dynamics, self._values)
        finite = np.isfinite(filtered.log_likelihoods + filtered.factors[1:].sum(axis=1))
        if not finite.all():
            period = self._sample.design.frequency.label(self._sample.periods[finite.argmin()])
            raise InputError(f"The filter overflows in {period}. Check the units of the data.")
        return filtered

    def estimates(self, kind: FactorEstimate) -> FactorEstimates:
        means = self._filtered.factors if kind == "predicted" else self._filtered.factors[:-1]
        return FactorEstimates(means, np.full_like(means, np.nan), (_EXACT,))

    def predictive_draws(self) -> Floats:
        return self._filtered.factors[:, :, None]

    def covariance(self) -> Floats:
        """Where scaled scores have unit variance and p = q = 1, this is A²/(1 − B²)."""
        # It is the mean of the spectral density over the unit circle.
        circle = np.exp(1j * np.pi * (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES)
        reaction, persistence = (polyval(circle, self._values[at]) for at in self._dynamics.lags)
        response = reaction / (1 - circle * persistence)
        return self._score_covariance * (response @ response.conj().T).real / _FREQUENCIES

    @cached_property
    def _score_covariance(self) -> Floats:
        factors = self._filtered.factors
        return filter.score_covariance(self._sample, self._dynamics, self._values, factors)

    def responses(self, steps: int) -> Floats:
        """A period's score moves the factors of the next."""
        reaction, persistence = (self._values[places] for places in self._dynamics.lags)
        path = np.zeros((len(persistence) + steps + len(reaction), reaction.shape[1]))
        path[len(persistence) + 1 :][: len(reaction)] = reaction
        for t in range(len(persistence), len(path)):
            path[t] += np.sum(persistence[::-1] * path[t - len(persistence) : t], axis=0)
        return path[len(persistence) :][:steps] * filter.deviations_of(self._score_covariance)

    def ensemble(self, draws: Floats | None) -> Ensemble:
        sets = (
            [self] if draws is None else [ScoreDrivenProcess(self._sample, each) for each in draws]
        )
        return BatchByBatch([each.simulator for each in sets])

    def simulator(
        self, conditions: ForecastInputs, shock: Floats, run_off: RunOff | None
    ) -> Simulator:
        return partial(simulation.simulate, self.universe(conditions, shock, run_off))

    def universe(
        self, conditions: ForecastInputs, shock: Floats, run_off: RunOff | None
    ) -> Universe:
        reaction, persistence = (self._values[places] for places in self._dynamics.lags)
        deviations = filter.deviations_of(self._score_covariance)
        factors, shock = conditions.factors, shock * deviations
        scores = np.zeros_like(reaction)  # the last p, oldest first
        if factors is None:
            factors = self._filtered.factors[conditions.origin]
            # The inputs' own history of the factors is that at the estimates.
            history, past = conditions.history.copy(), self._filtered.factors[: conditions.origin]
            past = past[-len(history) :]
            if len(self._dynamics.first):
                history[:, : len(factors)] = self._filtered.factors[0]
            history[len(history) - len(past) :, : len(factors)] = past
            conditions = replace(conditions, history=history)
            scores = np.vstack([scores, self._filtered.scores[: conditions.origin]])[
                -len(reaction) :
            ]
        scores[-1] += shock
        arrays = (reaction, persistence, factors + reaction[0] * shock, scores[1:], deviations)
        state = FilterState(self._dynamics.scaling, *map(np.ascontiguousarray, arrays))
        return build_universe(self._sample, self._values, conditions, state, run_off)
