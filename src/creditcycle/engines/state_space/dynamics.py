"""Independent autoregressions of order 0, 1 or 2, each of unit variance."""

import numpy as np

from creditcycle.design.design import Design
from creditcycle.records import Floats, Indices


def lag_places(design: Design) -> Indices:  # (factors, 2)
    """Where each lag's coefficient is in `values`, or −1."""
    places = np.full((len(design.factors), 2), -1, "i4")
    for own, factor in zip(places, design.factor_names, strict=True):
        lags = design.having("persistence", factor)
        own[: len(lags)] = lags
    return places


def coefficients(lags: Indices, values: Floats) -> Floats:  # (factors, 2)
    return np.where(lags >= 0, values[lags], 0.0)


def innovation_deviations(phi: Floats) -> Floats:  # (factors, 2) -> (factors,)
    correlation = phi[:, 0] / (1 - phi[:, 1])
    return np.sqrt((1 - correlation**2) * (1 - phi[:, 1] ** 2))


def responses(phi: Floats, steps: int) -> Floats:  # (factors, 2) -> (steps, factors)
    path = [np.zeros(len(phi)), innovation_deviations(phi)]
    for _ in range(steps):
        path.append(phi[:, 0] * path[-1] + phi[:, 1] * path[-2])
    return np.array(path)[1:-1]


def cycle_lengths(design: Design, values: Floats) -> dict[str, float | None]:
    """In years, for each AR(2) factor. Only complex roots make a cycle."""
    lags, lengths = lag_places(design), {}
    for name, (first, second), places in zip(
        design.factor_names, coefficients(lags, values), lags, strict=True
    ):
        if places[1] >= 0:
            angle = np.arccos(first / (2 * np.sqrt(-second))) if first**2 + 4 * second < 0 else 0
            lengths[name] = float(2 * np.pi / angle / design.frequency.per_year) if angle else None
    return lengths
