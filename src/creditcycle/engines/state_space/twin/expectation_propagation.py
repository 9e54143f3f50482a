"""Expectation propagation over a whole sample, with all sites at once and from Laplace's."""

import numpy as np

from creditcycle.design.sample import Sample
from creditcycle.engines.state_space.expectation_propagation import Smoothed
from creditcycle.engines.state_space.twin import band
from creditcycle.engines.state_space.twin.laplace import Mode, solve
from creditcycle.engines.state_space.twin.sites import Sites
from creditcycle.records import Floats, Indices

_NODES = np.linspace(-8, 8, 41)


def smooth(sample: Sample, lags: Indices, values: Floats) -> Smoothed:
    sites, curved = Sites(sample), Sites(sample, curved=True)
    mode = Mode(sites, lags, values, np.zeros(sites.periods * sites.m))
    curvature, own = mode.terms.curvature.copy(), ~sites.gaussian
    slope = mode.terms.score + curvature * mode.shifts
    for _ in range(500):
        factor = mode.factorise(curvature)
        means = solve(factor, mode.spread(slope))
        covariances = band.take_apart(band.inverse(factor), sites.m)[1]
        variance = np.einsum("si,sij,sj->s", mode.z, covariances[sites.period], mode.z)[own]
        centre, scale = mode.along(means)[own], np.sqrt(np.maximum(variance, 1e-14))
        shifts = centre[:, None] + scale[:, None] * _NODES
        heights = curved.terms(values, shifts).log_density - _NODES**2 / 2
        heights -= shifts * (slope[own, None] - curvature[own, None] * shifts / 2)
        weights = np.exp(heights - heights.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        moved = weights @ _NODES
        widened = weights @ _NODES**2 - moved**2
        if max(np.abs(moved).max(initial=0), np.abs(widened - 1).max(initial=0)) < 1e-5:
            break
        change = 0.7 * (1 / widened - 1) / scale**2
        curvature[own] += change
        slope[own] += change * centre + 0.7 * moved / (widened * scale)
    return Smoothed(means, covariances, np.column_stack([slope, curvature]))
