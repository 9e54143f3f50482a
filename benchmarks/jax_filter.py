"""The baseline: the migration paper's model in compiled JAX, as a careful user would write it.

Data are dense arrays by period, the filter is one `scan`, and the gradient is JAX's own.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betaln, digamma, polygamma

from creditcycle.design.sample import Block, Sample
from creditcycle.engines.score_driven.filter import Dynamics
from creditcycle.records import Floats

jax.config.update("jax_enable_x64", True)


def value_and_gradient(sample: Sample) -> Callable[[Floats], tuple[jax.Array, jax.Array]]:
    """For a model of macros, transitions and LGDs whose cells keep their loadings through time."""
    macro, transitions, lgd = (sample.block(name) for name in ("macro", "transitions", "lgd"))
    data = [_by_period(sample, block) for block in (macro, transitions, lgd)]
    maps = [_loading_map(sample, block) for block in (macro, transitions, lgd)]
    dynamics, intercept = Dynamics.of(sample.design), sample.design.index["lgd[intercept]"]

    def log_likelihood(values: jax.Array) -> jax.Array:
        z_macro, z_rating, z_lgd = (each @ values for each in maps)
        z = jnp.concatenate([z_macro, z_rating, z_lgd])
        variance, cutoffs = values[macro.shapes[:, 0]], values[transitions.shapes]
        precision = values[lgd.shapes[0, 0]]

        def step(f: jax.Array, period: list[jax.Array]) -> tuple[jax.Array, jax.Array]:
            terms = [
                _gaussian(z_macro @ f, variance, period[0][:, 0]),
                _ordered_logit(z_rating @ f, cutoffs, jnp.nan_to_num(period[1])),
                _beta(values[intercept] + z_lgd @ f, precision, jnp.nan_to_num(period[2])),
            ]
            log_density, score, information = (
                jnp.concatenate(each) for each in zip(*terms, strict=True)
            )
            eigenvalues, vectors = jnp.linalg.eigh(z.T * information @ z)
            scaled = vectors @ (vectors.T @ (score @ z) / jnp.sqrt(eigenvalues))
            following = values[dynamics.reaction[0]] * scaled + values[dynamics.persistence[0]] * f
            return following, log_density.sum()

        return jax.lax.scan(step, jnp.zeros(z.shape[1]), data)[1].sum()

    return jax.jit(jax.value_and_grad(log_likelihood))


def _by_period(sample: Sample, block: Block) -> Floats:  # (periods, groups, width)
    dense = np.full((len(sample.periods), len(block.shapes), block.data.shape[1]), np.nan)
    dense[block.rows["period"] - sample.periods.start, block.group] = block.data
    return dense


def _loading_map(sample: Sample, block: Block) -> Floats:  # (groups, factors, parameters)
    design = sample.design
    patterns = block.loadings.toarray().reshape(-1, len(design.factors), len(design.parameters))
    return patterns[block.pattern[np.unique(block.group, return_index=True)[1]]]


def _gaussian(signal: jax.Array, variance: jax.Array, y: jax.Array) -> tuple[jax.Array, ...]:
    seen = ~jnp.isnan(y)
    error = seen * (jnp.nan_to_num(y) - signal)
    log_density = -0.5 * (seen * jnp.log(2 * jnp.pi * variance) + error**2 / variance)
    return log_density, error / variance, seen / variance


def _ordered_logit(signal: jax.Array, cutoffs: jax.Array, n: jax.Array) -> tuple[jax.Array, ...]:
    better = jnp.pad(
        jax.nn.sigmoid(cutoffs - signal[:, None]), ((0, 0), (1, 1)), constant_values=(0, 1)
    )
    cell, slope = jnp.diff(better), better[:, 1:] + better[:, :-1] - 1
    return (n * jnp.log(cell)).sum(1), (n * slope).sum(1), n.sum(1) * (cell * slope**2).sum(1)


def _beta(signal: jax.Array, precision: jax.Array, sums: jax.Array) -> tuple[jax.Array, ...]:
    count, log_loss, log_recovery = sums.T
    mean = jax.nn.sigmoid(signal)
    a, b, slope = precision * mean, precision * (1 - mean), precision * mean * (1 - mean)
    return (
        (a - 1) * log_loss + (b - 1) * log_recovery - count * betaln(a, b),
        slope * (log_loss - log_recovery - count * (digamma(a) - digamma(b))),
        count * slope**2 * (polygamma(1, a) + polygamma(1, b)),
    )
