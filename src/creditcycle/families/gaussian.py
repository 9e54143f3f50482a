"""Macro series and EDFs' log-odds. data: (value). shape: (variance)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from creditcycle.families.family import Family, Terms
from creditcycle.records import Floats, Indices


class Gaussian(Family):
    name = "gaussian"
    observes = "values"
    is_gaussian = True

    def terms(self, signal: Floats, shape: Floats, data: Floats, observed: bool = False) -> Terms:
        error, variance = data[..., 0] - signal, shape[..., 0]
        log_density = -0.5 * (np.log(2 * np.pi * variance) + error**2 / variance)
        return Terms(log_density, error / variance, np.broadcast_to(1 / variance, error.shape))

    def draw(self, rng: np.random.Generator, signal: Floats, shape: Floats, size: Floats) -> Floats:
        """`size` scales the error: 1, or the scale that a Student t block shares."""
        return (signal + size * np.sqrt(shape[..., 0]) * rng.standard_normal(signal.shape))[
            ..., None
        ]

    def pooled(self, data: Floats, group: Indices, groups: int) -> tuple[Floats, Floats]:
        counts = np.maximum(np.bincount(group, minlength=groups), 1)
        mean = (np.bincount(group, data[:, 0], groups) / counts)[group]
        variance = np.bincount(group, (data[:, 0] - mean) ** 2, groups) / counts
        return mean, np.where(variance > 0, variance, 1.0)[:, None]

    def shape_names(self, block: str, group: str, ratings: Sequence[str]) -> list[str]:
        return [f"{block}.variance[{group}]"]

    def shape_fields(
        self, data: Floats, group: Indices, groups: Sequence[str]
    ) -> list[dict[str, Any]]:
        # With no floor on variances, factors that fit one series exactly have no best likelihood.
        spread = pd.Series(data[:, 0]).groupby(group).var().reindex(range(len(groups)))
        floors = 1e-4 * np.where(spread > 0, spread, 1.0)
        return [{"role": "variance", "lower": floor} for floor in floors]

    def size(self, data: Floats) -> Floats:
        return np.ones(data.shape[:-1])

    def signal_unit(self, shape: Floats) -> Floats:
        return np.sqrt(shape[..., 0])
