"""Future paths of a hierarchical model, each at its own parameters.

The macro series follow their own autoregression whatever the parameters, so they are simulated
first, conditioned on any scenario. The factors and the cells' effects then follow them.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from creditcycle.design.covariates.observed import Variable
from creditcycle.design.drivers import Drivers
from creditcycle.design.sample import Sample
from creditcycle.engines.state_space import simulation
from creditcycle.engines.state_space.conditioning import symmetric_power
from creditcycle.engines.state_space.expectation_propagation import State
from creditcycle.engines.state_space.hierarchical import laplace
from creditcycle.engines.state_space.hierarchical.effects import EffectsPlan, simulate_effects
from creditcycle.engines.state_space.hierarchical.layout import Layout
from creditcycle.engines.state_space.hierarchical.volatility import draw_normals, scales_of
from creditcycle.engines.state_space.simulation_inputs import build_plan
from creditcycle.errors import InputError
from creditcycle.records import Floats, Indices
from creditcycle.simulation.forecast_inputs import ForecastInputs
from creditcycle.simulation.paths import BatchSimulator, Paths, RunOff
from creditcycle.simulation.shifts import Noise, Shift, ShiftedBatch

# Paths start from a stock of exact draws of the last periods, each with its mirror image.
# With many sites a draw costs more, and the start is a smaller part of the uncertainty.
_START_PAIRS, _FEWEST_PAIRS_A_DRAW, _MANY_SITES = 2_048, 4, 1_000


class _Term(NamedTuple):
    factor: int
    place: int  # of its coefficient
    variable: int
    lag: int


class HierarchicalEnsemble:
    def __init__(self, sample: Sample, layout: Layout, points: Floats, starts: Floats) -> None:
        self.sample, self.layout, self.points, self._starts = sample, layout, points, starts
        self.phi, self.innovations = layout.phi(points), layout.innovations(points)

    @cached_property
    def macro_parts(self) -> tuple[Floats, Floats]:
        return self.layout.macro_parts(self.points)

    def states(self, period: int) -> laplace.States:
        """In a period of the layout, given the data up to there."""
        count = len(self.points)
        stock = _START_PAIRS // (4 if len(self.layout.sites) > _MANY_SITES else 1)
        pairs = max(stock // count, _FEWEST_PAIRS_A_DRAW)
        found = laplace.states(
            self.layout, self.points, np.full(count, period), self._starts, pairs
        )
        if not np.isfinite(found.log_likelihoods).all():
            raise InputError("At some parameters the filter overflows. Check the data's units.")
        return found

    @cached_property
    def today(self) -> laplace.States:
        return self.states(self.layout.periods - 2)

    def simulator(
        self, inputs: ForecastInputs, shock: Floats, run_off: RunOff | None
    ) -> BatchSimulator:
        if run_off is not None:
            raise InputError("No portfolio moves the factors of a state-space model.")
        return _Simulator(self, inputs, shock)


class _Simulator:
    def __init__(self, model: HierarchicalEnsemble, inputs: ForecastInputs, shock: Floats) -> None:
        self._model, self._inputs, self._shock = model, inputs, shock
        sample, m = model.sample, model.layout.factors
        self._first = model.layout.before + inputs.origin  # the first period, in the layout
        self._in_sample = inputs.origin < len(sample.periods)

        every = Drivers(sample.design, every_variable=True)
        self._covariates = [every.shown[variable] for variable in every.variables[m:]]
        nothing = State(np.zeros(2 * m), np.zeros((2 * m,) * 2), np.zeros((2 * m,) * 3))
        self._macro_plan = build_plan(
            sample,
            model.points[0],
            np.zeros((m, 2)),
            replace(inputs, drivers=every),
            np.zeros(m),
            lambda *_: nothing,
        )
        self._drives, self._shifts = (self._terms(kind) for kind in ("drives", "shifts"))
        start = model.states(self._first) if self._in_sample else model.today
        self._plan = EffectsPlan(
            means=start.means,
            errors=start.errors,
            dynamics=np.dstack([model.phi, model.innovations]).copy(),
            sizes=np.dstack(model.layout.effects.sizes(model.points)).copy(),
            series=model.layout.series,
            from_today=not self._in_sample,
            other_normals=self._macro_plan.noises,
        )

    def _terms(self, kind: str) -> list[_Term]:
        design, variables = self._model.sample.design, self._inputs.drivers.variables
        return [
            _Term(
                design.factor_names.index(factor),
                design.index[column.name],
                variables.index(Variable(measure.source, measure.name)),
                measure.lag,
            )
            for factor in sorted(design.factor_columns)
            for column in getattr(design.factor_columns[factor], kind)
            for measure in column.measures
        ]

    def __call__(self, seed: int, first: int, draw: Indices, shift: Shift | None = None) -> Paths:
        model, inputs, count = self._model, self._inputs, len(draw)
        layout, memory, horizon = model.layout, len(inputs.history), len(inputs.periods)
        variables = np.zeros((memory + horizon, inputs.history.shape[1], count))
        variables[:memory] = inputs.history[..., None]
        m, n = layout.factors, len(layout.lags)
        # Drawn once are the volatility and the start.
        plan, shifted = self._plan, None
        if shift:
            every = plan.other_normals + n + len(layout.series)
            shifted = ShiftedBatch.of(shift, horizon, once=1 + n, normals=every)
        if self._covariates:
            variables[memory:, m:] = self._macros(seed, first, count, shifted)

        # A generator for each kind of draw keeps a path the same however many follow it.
        starts, scales, *shocks = np.random.default_rng([seed, first, 1]).spawn(2 + horizon)
        start = starts.integers(2 * plan.errors.shape[1], size=count, dtype="i4")
        volatility = draw_normals(scales, count)
        normals = np.array([rng.standard_normal((count, m)).T for rng in shocks])
        if shifted:
            start = self._tilt_starts(start, draw, shifted, starts.spawn(1)[0].random(count))
            volatility += shifted.applied * shifted.means.once[0]
            own = slice(plan.other_normals, plan.other_normals + m)
            normals += shifted.applied * shifted.means.normals[:, own, None]
            shifted.drawn.once[0], shifted.drawn.normals[:, own] = volatility, normals
        scale = scales_of(model.sample.design, horizon, volatility)

        macro_part = self._macro_part(variables, draw)
        now, before = plan.start_of(draw, start, slice(m))
        first_lag, second_lag, innovation = np.moveaxis(plan.dynamics[draw, :m], -1, 0)
        for step, shock in enumerate(scale[:, None] * normals):
            if step or plan.from_today:
                now, before = first_lag * now + second_lag * before + innovation * shock.T, now
            if step == 0:
                self._begin(now, before, macro_part[0], draw)
            variables[memory + step, :m] = (now + macro_part[step]).T

        drivers = np.empty((horizon, inputs.drivers.width, count))
        drivers[:, : len(inputs.drivers.all)] = inputs.drivers.evaluate(variables, memory)
        simulate_effects(plan, seed, first, draw, start, scale, shifted, drivers)
        paths = Paths(drivers, np.full(count, float(horizon)), np.empty((horizon, 0, count)))
        return paths.under(shifted, macro_part.swapaxes(1, 2))

    @cached_property
    def _standard_starts(self) -> Floats:  # (draws, 2 × pairs, series)
        """The stock's errors in the latest period, with an identity for their covariance."""
        errors = self._plan.errors[..., 0]
        both = np.stack([-errors, errors], axis=2).reshape(len(errors), -1, errors.shape[-1])
        covariance = np.tensordot(both, both, ((0, 1), (0, 1))) / (both.shape[0] * both.shape[1])
        return both @ symmetric_power(covariance, -0.5)

    def _tilt_starts(
        self, chosen: np.ndarray, draw: Indices, shifted: ShiftedBatch, uniforms: Floats
    ) -> np.ndarray:
        """A stock cannot be moved, so shifted paths choose from it with the odds that moving a
        normal would give."""
        stock, means = self._standard_starts, shifted.means.once[1:]
        log_ratios = log_softmax(stock @ means, axis=1) + np.log(stock.shape[1])
        upto = np.cumsum(np.exp(log_ratios) / stock.shape[1], axis=1)
        upto[:, -1] = 1.0
        places = np.searchsorted(
            (np.minimum(upto, 1) + np.arange(len(upto))[:, None]).ravel(), draw + uniforms, "right"
        )
        tilted = np.clip(places - draw * stock.shape[1], 0, stock.shape[1] - 1)
        chosen = np.where(shifted.applied > 0, tilted, chosen).astype("i4")
        drawn = shifted.drawn.once[1:] = stock[draw, chosen].T
        # `ShiftedBatch` will add the ratio that normals have.
        shifted.log_ratio[:] += log_ratios[draw, chosen] - (means @ drawn - means @ means / 2)
        return chosen

    def _macros(self, seed: int, first: int, count: int, shifted: ShiftedBatch | None) -> Floats:
        """The covariates' paths, (horizon, covariates, paths)."""
        plan, shift = self._macro_plan, None
        if shifted:
            normals = shifted.means.normals[:, : plan.noises]
            means = Noise(np.zeros(plan.start.shape[0]), normals, shifted.means.factors)
            shift = Shift(means, shifted.applied > 0)
        paths = simulation.simulate(plan, seed, first, count, shift)
        if shifted and paths.recorded:
            shifted.drawn.normals[:, : plan.noises] = paths.recorded.noise.normals
        return paths.drivers[:, self._covariates]

    def _begin(self, now: Floats, before: Floats, macro_part: Floats, draw: Indices) -> None:
        """Puts the first period's factors (paths, factors) where the start and the shock want
        them, whatever the macro series do in that period."""
        model, first, chosen = self._model, self._first, self._inputs.factors
        driven, shifted = model.macro_parts
        if chosen is not None:
            now[:] = chosen - macro_part
            before[:] = chosen - (driven[first - 1] + shifted[first - 1])[draw]
        elif self._in_sample:
            now += (driven[first] + shifted[first])[draw] - macro_part
        now += self._shock * model.innovations[draw, : len(self._shock)]

    def _macro_part(self, variables: Floats, draw: Indices) -> Floats:  # (horizon, paths, factors)
        model, m, memory = self._model, self._model.layout.factors, len(self._inputs.history)
        horizon, sizes = len(variables) - memory, model.innovations[draw, :m]
        driven, shifted = both = np.zeros((2, horizon, len(draw), m))
        for total, terms in zip(both, (self._drives, self._shifts), strict=True):
            for factor, place, variable, lag in terms:
                values = variables[memory - lag :][:horizon, variable]
                total[..., factor] += sizes[:, factor] * model.points[draw, place] * values
        past = model.macro_parts[0]
        last, older = past[self._first - 1, draw], past[self._first - 2, draw]
        phi = model.phi[draw, :m]
        for own in driven if self._drives else ():
            own += phi[..., 0] * last + phi[..., 1] * older
            last, older = own, last
        return driven + shifted
