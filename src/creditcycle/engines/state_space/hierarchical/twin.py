"""Laplace's approximation with one dense matrix, which the tests hold the kernel to."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, toeplitz

from creditcycle.engines.state_space.hierarchical.layout import Layout
from creditcycle.records import Floats


class Dense(NamedTuple):
    log_likelihood: float
    mode: Floats  # (series, periods)
    covariance: Floats  # (series, periods, series, periods)


def approximate(layout: Layout, values: Floats, until: int | None = None) -> Dense:
    """Given the data up to the layout's period `until`."""
    sites = layout.sites[layout.sites[:, 1] <= (layout.periods if until is None else until)]
    periods, m, size = layout.periods, layout.factors, len(layout.lags) * layout.periods
    correlations = [_correlations(phi, periods) for phi in layout.phi(values[None])[0]]
    prior = np.linalg.inv(block_diag(*correlations, np.eye(len(sites))))
    macro_part = np.add(*layout.macro_parts(values[None]))[:, 0]

    # Each site's shift is centre + design @ (the series, and then the sites' noise).
    design, centre = np.zeros((len(sites), size + len(sites))), np.zeros(len(sites))
    site_of = [np.full(len(block.rows), -1) for block in layout.blocks]
    loadings = [block.loadings_at(values) for block in layout.blocks]
    for k, (block, t, _, series, scale, noise, first, end) in enumerate(sites):
        site_of[block][layout.rows[first:end]] = k
        design[k, t : m * periods : periods] = z = loadings[block][layout.rows[first]]
        design[k, size + k], centre[k] = values[noise] * (noise >= 0), z @ macro_part[t]
        if series >= 0:
            design[k, series * periods + t] = values[scale]

    def sums(latent: Floats) -> Floats:  # (3, sites) log-density, score and curvature
        shifts, totals = centre + design @ latent, np.zeros((3, len(sites)))
        for block, site in zip(layout.blocks, site_of, strict=True):
            seen = site >= 0
            signals = (block.offsets @ values)[seen] + shifts[site[seen]]
            shapes = values[block.shapes[block.group[seen]]]
            terms = block.family.terms(signals, shapes, block.data[seen], True)
            totals += [np.bincount(site[seen], each, len(sites)) for each in terms]
        return totals

    latent = np.zeros(len(prior))
    for _ in range(100):
        log_densities, scores, curvatures = sums(latent)
        precision = prior + design.T * curvatures @ design
        step = np.linalg.solve(precision, scores @ design - prior @ latent)
        if np.abs(step).max() < 1e-11:
            break
        latent += step / max(np.abs(design @ step).max(), 1.0)
    volume = np.linalg.slogdet(prior)[1] - np.linalg.slogdet(precision)[1]
    return Dense(
        log_densities.sum() - 0.5 * latent @ prior @ latent + 0.5 * volume,
        latent[:size].reshape(-1, periods),
        np.linalg.inv(precision)[:size, :size].reshape(-1, periods, len(layout.lags), periods),
    )


def _correlations(phi: Floats, periods: int) -> Floats:
    own = [1.0, phi[0] / (1 - phi[1])]
    while len(own) < periods:
        own.append(phi[0] * own[-1] + phi[1] * own[-2])
    return toeplitz(own)
