"""The stretch of the sample that is most like a path of the macro series and the factors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from creditcycle.design.covariates.observed import on_calendar
from creditcycle.model import Fitted
from creditcycle.records import Floats
from creditcycle.risk.reverse_stress.variables import Key

_LEAST_COVERAGE = 0.5  # of the weight that an episode must have data for


class Episode(NamedTuple):
    details: dict[str, Any] | None
    values: Floats  # (horizon, keys)


def nearest_episode(
    fitted: Fitted,
    keys: Sequence[Key],
    path: Floats,  # (horizon, keys)
    baseline: Floats,  # like `path`
    shares: dict[str, float],  # of the pool's members, in the tail
) -> Episode:
    """The distance is a root mean square, in the sample's standard deviations. A variable counts by
    how far the stress moves it, and the series count together as much as the factors do."""
    history, horizon = _history(fitted, keys), len(path)
    nothing = Episode(None, np.full_like(path, np.nan))
    if not keys or len(history) < max(horizon, 2):
        return nothing
    deviations = np.nanstd(history, axis=0, ddof=1)
    deviations[~(deviations > 0)] = np.inf
    moved = np.mean(np.nan_to_num((path - baseline) / deviations) ** 2, axis=0)
    series = max(sum(key.kind == "macro" for key in keys), 1)
    moved *= [1 / series if key.kind == "macro" else shares.get(key.member, 0.0) for key in keys]

    windows = sliding_window_view(history, horizon, axis=0).swapaxes(1, 2)
    squares = ((windows - path) / deviations) ** 2
    coverage = np.sum(moved * np.isfinite(squares), axis=(1, 2))
    if not coverage.max() > 0:
        return nothing
    distances = np.nansum(moved * squares, axis=(1, 2)) / np.maximum(coverage, 1e-300)
    best = int(np.where(coverage >= _LEAST_COVERAGE * coverage.max(), distances, np.inf).argmin())
    periods, label = fitted.sample.periods[best : best + horizon], fitted.design.frequency.label
    details = {
        "first_period": label(periods[0]),
        "last_period": label(periods[-1]),
        "distance": float(np.sqrt(distances[best])),
    }
    return Episode(details, windows[best])


def _history(fitted: Fitted, keys: Sequence[Key]) -> Floats:  # (periods, keys)
    periods, columns = fitted.sample.periods, dict[Key, Floats]()
    if series := [key for key in keys if key.kind == "macro"]:
        values = on_calendar(fitted.panel, [key.variable for key in series], periods)
        columns |= dict(zip(series, values.T, strict=True))
    for name, _, own in fitted.members:
        factors = own.process.estimates("smoothed").means[: len(own.sample.periods)]
        padded = np.vstack([np.full((len(periods), factors.shape[1]), np.nan), factors])
        own_keys = [Key("factor", name, factor) for factor in own.factor_names]
        columns |= dict(zip(own_keys, padded[-len(periods) :].T, strict=True))
    return np.array([columns[key] for key in keys]).reshape(len(keys), len(periods)).T
