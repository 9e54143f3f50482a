"""Macro series and EDFs' log-odds. data: (value). shape: (variance)."""

import numpy as np

from creditcycle.families.terms import Terms
from creditcycle.records import Floats, Indices


def terms(signal: Floats, shape: Floats, data: Floats, observed: bool = False) -> Terms:
    error, variance = data[..., 0] - signal, shape[..., 0]
    log_density = -0.5 * (np.log(2 * np.pi * variance) + error**2 / variance)
    return Terms(log_density, error / variance, np.broadcast_to(1 / variance, error.shape))


def draw(rng: np.random.Generator, signal: Floats, shape: Floats, size: Floats) -> Floats:
    """`size` scales the error: 1, or the scale that a Student t block shares."""
    return (signal + size * np.sqrt(shape[..., 0]) * rng.standard_normal(signal.shape))[..., None]


def pooled(data: Floats, group: Indices, groups: int) -> tuple[Floats, Floats]:
    counts = np.maximum(np.bincount(group, minlength=groups), 1)
    mean = (np.bincount(group, data[:, 0], groups) / counts)[group]
    variance = np.bincount(group, (data[:, 0] - mean) ** 2, groups) / counts
    return mean, np.where(variance > 0, variance, 1.0)[:, None]
