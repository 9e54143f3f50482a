"""The mode, Laplace's likelihood and its gradient."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

from creditcycle.design.sample import Sample
from creditcycle.engines.state_space.dynamics import coefficients
from creditcycle.engines.state_space.laplace import Approximated
from creditcycle.engines.state_space.twin import band
from creditcycle.engines.state_space.twin.sites import Sites
from creditcycle.families.family import Terms
from creditcycle.records import Floats, Indices


def approximate(sample: Sample, lags: Indices, points: Floats, starts: Floats) -> Approximated:
    sites = Sites(sample)
    found = Approximated(np.full(len(points), -np.inf), np.zeros_like(points), starts.copy())
    for k, (values, start) in enumerate(zip(points, starts, strict=True)):
        try:
            mode = Mode(sites, lags, values, start)
        except LinAlgError:
            continue
        found.log_likelihoods[k] = mode.joint - np.log(mode.factor[0]).sum()
        found.gradients[k] = mode.reverse(-0.5 * band.inverse(mode.factor))
        found.modes[k] = mode.path.ravel()
    return found


class Seeds(NamedTuple):
    """The derivatives of what importance sampling adds to the likelihood."""

    z: Floats  # (sites, m)
    shifts: Floats  # (sites,)
    terms: Terms  # each (sites,)
    added_curvature: Floats  # (sites,) what the importance density's precision has beyond ours


class Mode:
    def __init__(self, sites: Sites, lags: Indices, values: Floats, start: Floats) -> None:
        self.sites, self._lags, self._values = sites, lags, values
        self._order, self._phi = int((lags >= 0).sum(axis=1).max()), coefficients(lags, values)
        self.z = sites.loadings(values)
        self._constant, self._prior = band.prior(self._phi, sites.periods)
        self._expand(start.reshape(sites.periods, -1))
        promise = 1.0
        for _ in range(200):
            try:
                self.factor = self.factorise(self.terms.curvature)
            except LinAlgError:
                self.factor = self.factorise(np.maximum(self.terms.curvature, 0.0))
            step = solve(self.factor, self._slope)
            before, promise = promise, np.sum(step * self._slope)
            if before < 1e-11 or promise < 1e-20:
                return
            path, joint = self.path, self.joint
            for length in 0.5 ** np.arange(60):
                self._expand(path + length * step)
                if promise < 1e-4 or self.joint - joint >= 0.1 * length * promise:
                    break
        raise LinAlgError("Newton's method found no mode")

    def along(self, path: Floats) -> Floats:  # (periods, m, ...) -> (sites, ...)
        return np.einsum("sk,sk...->s...", self.z, path[self.sites.period])

    def spread(self, weights: Floats) -> Floats:  # (sites,) -> (periods, m)
        return self.sites.by_period @ (self.z * weights[:, None])

    def factorise(self, curvatures: Floats) -> Floats:
        """The Cholesky factor of the prior's precision plus Σ curvature·z z'."""
        m, outer = self.sites.m, np.einsum("si,sj->sij", self.z * curvatures[:, None], self.z)
        blocks = (self.sites.by_period @ outer.reshape(len(outer), -1)).reshape(-1, m, m)
        matrix = band.assemble(self._prior, blocks, self._order)
        return cholesky_banded(matrix, lower=True, check_finite=False)

    def reverse(self, precision_bar: Floats, seeds: Seeds | None = None) -> Floats:
        """The gradient of `joint` and of a term whose derivative in the precision is the symmetric
        matrix with the band `precision_bar`."""
        sites, at, zero = self.sites, self.terms, np.zeros(len(self.z))
        z_bar, shifts_bar, bar, added = seeds or Seeds(
            0 * self.z, zero, Terms(zero, zero, zero), zero
        )
        diagonals_bar, blocks_bar = band.take_apart(precision_bar, sites.m)
        product = np.einsum("sij,sj->si", blocks_bar[sites.period], self.z)
        curvature_bar = bar.curvature + np.sum(product * self.z, axis=1)
        through = shifts_bar + bar.log_density * at.score - bar.score * at.curvature
        through += curvature_bar * sites.bends(self._values, self.shifts[:, None])[:, 0]
        # The mode moves with the parameters so that the slope there stays zero.
        pull = solve(self.factor, self.spread(through))
        bars = (1 + bar.log_density, bar.score + self.along(pull), curvature_bar)
        gradient, own = sites.reverse(
            self._values, self.shifts[:, None], Terms(*(each[:, None] for each in bars))
        )
        z_bar = z_bar + 2 * (at.curvature + added)[:, None] * product
        z_bar += (own + shifts_bar[:, None]) * self.path[sites.period]
        z_bar += at.score[:, None] * pull[sites.period]
        diagonals_bar[1:] *= 2
        for lag, places in enumerate(self._lags.T[: self._order]):
            constant, stepped = band.prior(self._phi + 1e-30j * np.eye(2)[lag], sites.periods)
            slopes = constant + np.sum(stepped * diagonals_bar, axis=(0, 1))
            slopes -= np.sum((0.5 * self.path + pull) * band.times(stepped, self.path), axis=0)
            gradient[places[places >= 0]] += slopes.imag[places >= 0] * 1e30
        return gradient + sites.reverse_loadings(z_bar)

    def _expand(self, path: Floats) -> None:
        self.path, self.shifts = path, self.along(path)
        self.terms = Terms(*(t[:, 0] for t in self.sites.terms(self._values, self.shifts[:, None])))
        pulled = band.times(self._prior, path)
        self.joint = (
            self._constant.sum() - 0.5 * np.sum(path * pulled) + self.terms.log_density.sum()
        )
        self._slope = self.spread(self.terms.score) - pulled


def solve(factor: Floats, path: Floats) -> Floats:  # (periods, m)
    return cho_solve_banded((factor, True), path.ravel(), check_finite=False).reshape(path.shape)
