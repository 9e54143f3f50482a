"""Importance weights and their gradient, with every row evaluated at every draw."""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from creditcycle import kernel
from creditcycle.design.sample import Sample
from creditcycle.engines.state_space.importance import Average, Density
from creditcycle.engines.state_space.twin import band
from creditcycle.engines.state_space.twin.laplace import Mode, Seeds, solve
from creditcycle.engines.state_space.twin.sites import Sites
from creditcycle.families.family import Terms
from creditcycle.records import Floats, Indices

_PAIRS_AT_ONCE = 64


def tilts(sample: Sample, lags: Indices, values: Floats, mode: Floats, stand_ins: Floats) -> Floats:
    at = Mode(Sites(sample), lags, values, mode)
    slope, curvature = stand_ins.T
    beyond = [slope - curvature * at.shifts - at.terms.score, curvature - at.terms.curvature]
    return np.column_stack(beyond) * ~at.sites.gaussian[:, None]


def simulate(
    sample: Sample, lags: Indices, values: Floats, density: Density, average: Average
) -> tuple[float, Floats]:
    mode = Mode(Sites(sample), lags, values, density.mode)
    draws = _Draws(mode, Sites(sample, curved=True), values, density)
    chunks = [slice(k, k + _PAIRS_AT_ONCE) for k in range(0, density.pairs, _PAIRS_AT_ONCE)]
    weights_bar = average(np.concatenate([draws.log_weights(own) for own in chunks], axis=2))
    if weights_bar is None:
        return draws.base, np.zeros(len(values))
    return draws.base, draws.reverse(chunks, weights_bar)


class _Draws:
    """Of the sites that are not Gaussian, as the others add nothing to a weight."""

    def __init__(self, mode: Mode, sites: Sites, values: Floats, density: Density) -> None:
        self._mode, self._sites, self._values = mode, sites, values
        self._own, self._tilts = ~mode.sites.gaussian, density.tilts
        self._z, self._segment = mode.z[self._own], density.segments[sites.period]
        self._in_segment = 1.0 * (self._segment == np.arange(density.segments[-1] + 1)[:, None])
        self._factor = mode.factorise(mode.terms.curvature + density.tilts[:, 1])
        pull = mode.spread(density.tilts[:, 0])
        self._offset = solve(self._factor, pull)
        self.base = mode.joint - np.log(self._factor[0]).sum() + 0.5 * np.sum(pull * self._offset)
        self._normals = kernel.native().state_space_normals(density.seed, pull.size, density.pairs)
        self._noise = self._divide(self._normals, "T").reshape(*pull.shape, -1)
        parabola = mode.terms.score, mode.terms.curvature
        self._slope, self._curvature = (parabola + density.tilts.T)[:, self._own, None]
        self._shifts = mode.shifts[self._own, None]

    def log_weights(self, chunk: slice) -> Floats:  # (segments, 2, pairs)
        x = self._distances(chunk)
        rest = self._sites.terms(self._values, self._shifts + x).log_density
        rest -= self._mode.terms.log_density[self._own, None]
        rest -= x * (self._slope - 0.5 * self._curvature * x)
        return (self._in_segment @ rest).reshape(len(self._in_segment), 2, -1)

    def reverse(self, chunks: list[slice], weights_bar: Floats) -> Floats:
        mode, sites, count = self._mode, self._sites, len(self._z)
        gradient, sums = np.zeros(len(self._values)), np.zeros((5, count))
        z_bar, noise_bar = np.zeros_like(self._z), np.zeros_like(self._noise)
        for chunk in chunks:
            x, bar = self._distances(chunk), weights_bar[self._segment, :, chunk].reshape(count, -1)
            zero = np.zeros((count, 1))
            own, shifts_bar = sites.reverse(self._values, self._shifts + x, Terms(bar, zero, zero))
            x_bar = shifts_bar - bar * (self._slope - self._curvature * x)
            gradient += own
            sums += [
                each.sum(axis=1) for each in (x_bar, shifts_bar, -bar, -bar * x, bar * x**2 / 2)
            ]
            apart = np.subtract(*np.hsplit(x_bar, 2))
            z_bar += np.einsum("sd,skd->sk", apart, self._noise[sites.period, :, chunk])
            spread = sites.by_period @ (self._z[:, :, None] * apart[:, None]).reshape(count, -1)
            noise_bar[..., chunk] = spread.reshape(sites.periods, sites.m, -1)
        centres_bar, shifts_bar, *terms_bar = every = np.zeros((5, len(mode.z)))
        every[:, self._own] = sums
        offset, pull = self._offset, solve(self._factor, mode.spread(centres_bar))
        all_z_bar = centres_bar[:, None] * offset[mode.sites.period]
        all_z_bar += self._tilts[:, :1] * (offset + pull)[mode.sites.period]
        all_z_bar[self._own] += z_bar
        # The reverse of the Cholesky factor C, in which the derivative is −noise·(C⁻¹noise_bar)'.
        inner = -np.tril(self._normals @ self._divide(noise_bar.reshape(offset.size, -1), "N").T)
        inner[np.diag_indices_from(inner)] = (np.diag(inner) - 1) / 2
        dense = self._divide(self._divide(inner, "T").T, "T") - np.outer(offset / 2 + pull, offset)
        seeds = Seeds(all_z_bar, shifts_bar, Terms(*terms_bar), self._tilts[:, 1])
        return gradient + mode.reverse(
            band.of_dense((dense + dense.T) / 2, len(self._factor)), seeds
        )

    def _distances(self, chunk: slice) -> Floats:  # (sites, 2 × pairs) from the mode's shifts
        noise = np.einsum("sk,skd->sd", self._z, self._noise[self._sites.period, :, chunk])
        return self._mode.along(self._offset)[self._own, None] + np.hstack([noise, -noise])

    def _divide(self, columns: Floats, transpose: str) -> Floats:
        return dtbtrs(self._factor, columns, uplo="L", trans=transpose)[0]
