"""The factors and the cells' effects of a hierarchical model, given the data."""

from functools import cached_property

import numpy as np

from creditcycle.design.sample import Sample
from creditcycle.engines.interface import FactorEstimate, FactorEstimates
from creditcycle.engines.state_space.dynamics import responses
from creditcycle.engines.state_space.hierarchical import laplace
from creditcycle.engines.state_space.hierarchical.layout import lay_out
from creditcycle.engines.state_space.hierarchical.simulation import HierarchicalEnsemble
from creditcycle.engines.state_space.hierarchical.volatility import draw_normals, scales_of
from creditcycle.errors import InputError
from creditcycle.records import Floats
from creditcycle.simulation.paths import Ensemble

_PREDICTIVE_PAIRS = 128


class HierarchicalProcess:
    default_estimate: FactorEstimate = "filtered"

    def __init__(self, sample: Sample, values: Floats) -> None:
        self._sample, self._values, self._layout = sample, values, lay_out(sample)
        point, layout = values[None], self._layout
        self._phi, self._innovations = layout.phi(point)[0], layout.innovations(point)[0]

    @cached_property
    def _macro_part(self) -> Floats:  # (periods + 1, factors)
        return np.add(*self._layout.macro_parts(self._values[None]))[self._layout.before :, 0]

    @cached_property
    def _starts(self) -> Floats:
        found = laplace.rough_mode(self._layout, self._values)
        if not np.isfinite(found.log_likelihoods).all():
            # The filter's error names the period at fault.
            self._filter(laplace.static_signals(self._layout, self._values), 0)
        return found.signals

    def _filter(self, starts: Floats, draws: int) -> laplace.States:
        """From the period before the sample to its last."""
        until = np.arange(self._layout.before - 1, self._layout.periods - 1)
        points = np.tile(self._values, (len(until), 1))
        found = laplace.states(self._layout, points, until, starts, draws)
        if not (finite := np.isfinite(found.log_likelihoods)).all():
            period = self._sample.periods.start - 1 + int(finite.argmin())
            label = self._sample.design.frequency.label(period)
            raise InputError(f"The filter overflows in {label}. Check the units of the data.")
        return found

    @cached_property
    def _filtered(self) -> laplace.States:
        return self._filter(self._starts, 0)

    @cached_property
    def _smoothed(self) -> tuple[Floats, Floats, Floats]:
        return laplace.smooth(self._layout, self._values, self._starts)

    def estimates(self, kind: FactorEstimate) -> FactorEstimates:
        layout, phi = self._layout, self._phi
        if kind in ("smoothed", "mode"):
            means, variances, mode = (each.T[layout.before : -1] for each in self._smoothed)
            means = mode if kind == "mode" else means
        elif kind == "filtered":
            means, variances = (
                self._filtered.means[1:, :, 0],
                self._filtered.covariances[1:, 0, :, 0],
            )
        else:
            means = np.sum(self._filtered.means * phi, axis=-1)
            variances = np.einsum("tajb,ja,jb->tj", self._filtered.covariances, phi, phi)
            variances += self._innovations**2
        m, sizes = layout.factors, layout.effects.sizes(self._values)[0]
        return FactorEstimates(
            means[:, :m] + self._macro_part[: len(means)],
            np.sqrt(variances[:, :m]),
            effects=np.pad(means, ((0, 0), (0, 1)))[:, layout.series] * sizes,
            explained=self._macro_part[: len(means)],
        )

    def predictive_draws(self) -> Floats:
        layout, rng = self._layout, np.random.default_rng(0)
        found = self._filter(self._starts, _PREDICTIVE_PAIRS)
        (deviation, noise), m = layout.effects.sizes(self._values), layout.factors
        errors = np.sum(found.errors * self._phi, axis=-1)  # (periods + 1, pairs, series)
        scale = scales_of(self._sample.design, 1, draw_normals(rng, _PREDICTIVE_PAIRS)).T
        errors += scale * self._innovations * rng.standard_normal(errors.shape)
        effects = np.pad(errors, ((0, 0), (0, 0), (0, 1)))[..., layout.series] * deviation
        effects += scale * noise * rng.standard_normal(effects.shape)
        errors = np.concatenate([errors[..., :m], effects], axis=-1)
        predicted = self.estimates("predicted")
        means = np.hstack([predicted.means, predicted.effects])
        return means[..., None] + np.hstack([errors, -errors]).swapaxes(1, 2)

    def covariance(self) -> Floats:
        """What the macro series add is taken with its second moments in the sample."""
        moved = self._macro_part[: len(self._sample.design.periods)]
        return np.eye(self._layout.factors) + moved.T @ moved / len(moved)

    def responses(self, steps: int) -> Floats:
        return responses(self._phi[: self._layout.factors], steps)

    def ensemble(self, draws: Floats | None) -> Ensemble:
        points = self._values[None] if draws is None else draws
        return HierarchicalEnsemble(self._sample, self._layout, points, self._starts)
