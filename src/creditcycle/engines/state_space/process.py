"""A state-space model's factors: never known, but with a distribution given the data."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtri

from creditcycle.design.sample import Sample
from creditcycle.engines.interface import FactorEstimate, FactorEstimates, Process
from creditcycle.engines.state_space import expectation_propagation, laplace, simulation
from creditcycle.engines.state_space.conditioning import symmetric_power
from creditcycle.engines.state_space.dynamics import coefficients, lag_places, responses
from creditcycle.engines.state_space.expectation_propagation import (
    FILTERED,
    PREDICTED,
    SMOOTHED,
    Moments,
    State,
)
from creditcycle.engines.state_space.hierarchical.process import HierarchicalProcess
from creditcycle.engines.state_space.simulation_inputs import SimulationInputs, build_plan
from creditcycle.errors import InputError, Notice
from creditcycle.records import Floats
from creditcycle.simulation.forecast_inputs import ForecastInputs
from creditcycle.simulation.paths import BatchByBatch, Ensemble, RunOff, Simulator
from creditcycle.spec.fields import is_hierarchical

_PREDICTIVE_DRAWS = 256
_KINDS = {"predicted": PREDICTED, "filtered": FILTERED, "smoothed": SMOOTHED}
_UNSETTLED = Notice(
    "factors_unsettled",
    "In some period the factors' means did not settle, so they are less exact than usual. The "
    "data there is far from anything that the parameters allow.",
)


def process(sample: Sample, values: Floats) -> Process:
    kind = HierarchicalProcess if is_hierarchical(sample.design.spec) else StateSpaceProcess
    return kind(sample, values)


class StateSpaceProcess:
    default_estimate: FactorEstimate = "filtered"

    def __init__(self, sample: Sample, values: Floats) -> None:
        self._sample, self._values, self._lags = sample, values, lag_places(sample.design)

    @cached_property
    def _moments(self) -> Moments:
        found = expectation_propagation.moments(self._sample, self._lags, self._values)
        finite = np.isfinite(found.means[FILTERED].sum(axis=1))
        if not finite.all():
            period = self._sample.design.frequency.label(self._sample.periods[finite.argmin()])
            raise InputError(f"The filter overflows in {period}. Check the units of the data.")
        for each in (found.means, found.covariances):  # the same quantity, so the same digits
            each[SMOOTHED, -2] = each[FILTERED, -2]
        return found

    def estimates(self, kind: FactorEstimate) -> FactorEstimates:
        if kind == "mode":
            return self._mode
        found, rows = self._moments, (_KINDS[kind], slice(None if kind == "predicted" else -1))
        variances = np.diagonal(found.covariances[rows], axis1=1, axis2=2)
        warnings = () if found.settled else (_UNSETTLED,)
        return FactorEstimates(found.means[rows], np.sqrt(variances), warnings)

    @cached_property
    def _mode(self) -> FactorEstimates:
        """The most likely path given all the data, with the smoothed errors."""
        smoothed = self.estimates("smoothed")
        start = smoothed.means.reshape(1, -1).copy()
        found = laplace.approximate(self._sample, self._lags, self._values[None], start)
        if not np.isfinite(found.log_likelihoods[0]):
            raise InputError("At these parameters the factors have no mode.")
        return replace(smoothed, means=found.modes.reshape(smoothed.means.shape))

    def predictive_draws(self) -> Floats:
        """Gaussian, with exactly the predicted means and covariances."""
        m, half = len(self._lags), _PREDICTIVE_DRAWS // 2
        # A Latin hypercube with each point's mirror image, and then made uncorrelated.
        rng = np.random.default_rng(0)
        sizes = rng.permuted(np.tile(ndtri((np.arange(half) + 0.5) / (2 * half)), (m, 1)), axis=1)
        normals = sizes * rng.choice([-1.0, 1.0], sizes.shape)
        normals = symmetric_power(normals @ normals.T / half, -0.5) @ np.hstack([normals, -normals])
        roots = symmetric_power(self._moments.covariances[PREDICTED], 0.5)
        return self._moments.means[PREDICTED, :, :, None] + roots @ normals

    def covariance(self) -> Floats:
        return np.eye(len(self._lags))

    def responses(self, steps: int) -> Floats:
        return responses(coefficients(self._lags, self._values), steps)

    def ensemble(self, draws: Floats | None) -> Ensemble:
        sets = (
            [self] if draws is None else [StateSpaceProcess(self._sample, each) for each in draws]
        )
        return BatchByBatch([each.simulator for each in sets])

    def simulator(
        self, conditions: ForecastInputs, shock: Floats, run_off: RunOff | None
    ) -> Simulator:
        if run_off is not None:
            raise InputError(
                "drives_factors needs the score_driven engine: no portfolio moves the factors of a "
                "state-space model."
            )
        return partial(simulation.simulate, self.plan(conditions, shock))

    def plan(self, conditions: ForecastInputs, shock: Floats) -> SimulationInputs:
        phi = coefficients(self._lags, self._values)
        return build_plan(self._sample, self._values, phi, conditions, shock, self._state)

    def _state(self, period: int, curvature: Floats, slope: Floats) -> State:
        if period == len(self._sample.periods) - 1 and not curvature.any():
            return self._today
        return expectation_propagation.state(
            self._sample, self._lags, self._values, period, curvature, slope
        )

    @cached_property
    def _today(self) -> State:
        n, last = 2 * len(self._lags), len(self._sample.periods) - 1
        nothing = np.zeros((n, n)), np.zeros(n)
        return expectation_propagation.state(self._sample, self._lags, self._values, last, *nothing)
