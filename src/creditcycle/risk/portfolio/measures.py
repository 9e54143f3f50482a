"""What the draws of a loss say about its distribution, and how surely."""

from math import ceil, floor, log10, sqrt

import numpy as np
from scipy.special import betainc

from creditcycle.errors import Notice, listing
from creditcycle.records import Floats
from creditcycle.risk.monte_carlo import Figure

FEW = 100
"""With fewer paths than this behind them, figures and their errors are rough."""
_BINS = 100


def beyond(level: float, paths: int) -> float:
    """How many paths lie beyond a level. Rounding keeps 1,000 × (1 − 0.9) from being 99.99..."""
    return min(round(paths * (1 - level), 6), paths - 1e-6)


def rank(level: float, paths: int) -> int:
    """The place, from 0, of the least draw that at least this share of them does not exceed."""
    return paths - 1 - floor(beyond(level, paths))


def _widening(terms: Floats, groups: int) -> float:  # (paths,)
    """What the parameters' draws multiply the standard error of the terms' mean by."""
    if groups == 1:
        return 1.0
    plain, whole = (float(Figure.of_batches(terms, each).se) for each in (1, groups))
    return whole / plain if plain else 1.0


def moments(draws: Floats, groups: int) -> dict[str, float]:
    paths, mean = len(draws), draws.mean()
    squares = (draws - mean) ** 2
    std = sqrt(squares.sum() / (paths - 1))
    return {
        "mean": mean,
        "mean_se": std / sqrt(paths) * _widening(draws, groups),
        "std": std,
        "std_se": float(Figure.of_batches(squares, groups).se) / (2 * std) if std else 0.0,
    }


def tail(draws: Floats, ordered: Floats, level: float, groups: int) -> dict[str, float]:
    """The expected shortfall is the mean of the worst share 1 − level, which holds for discrete
    losses too. Its error is that of the mean excess: the quantile's own drops out."""
    paths, place = len(ordered), rank(level, len(ordered))
    count, excess = beyond(level, paths), ordered[place:] - ordered[place]
    if count < 1:
        names = ("value_at_risk", "value_at_risk_se", "expected_shortfall", "expected_shortfall_se")
        return dict.fromkeys(names, np.nan)
    over = np.maximum(draws - ordered[place], 0)
    # Where losses come in steps, the quantile may be about to move up or down.
    widening = max(_widening(side, groups) for side in (over > 0, draws < ordered[place]))
    excess_se = sqrt((excess**2).sum() - excess.sum() ** 2 / paths) / count
    return {
        "value_at_risk": ordered[place],
        "value_at_risk_se": _order_statistic_error(ordered, place, widening),
        "expected_shortfall": ordered[place] + excess.sum() / count,
        "expected_shortfall_se": excess_se * _widening(over, groups),
    }


def _order_statistic_error(ordered: Floats, place: int, widening: float) -> float:
    """Maritz and Jarrett's: the bootstrap's standard deviation, worked out exactly. It needs no
    density, so it is right where losses come in steps. A `widening` counts as fewer paths."""
    paths = len(ordered)
    reach = 10 + ceil(8 * widening * sqrt((place + 1) * (paths - place) / paths))
    first, end = max(place - reach, 0), min(place + reach + 1, paths)
    below, above = (place + 1) / widening**2, (paths - place) / widening**2
    weights = np.diff(betainc(below, above, np.arange(first, end + 1) / paths))
    near = ordered[first:end] - ordered[place]
    return sqrt(np.average((near - np.average(near, weights=weights)) ** 2, weights=weights))


def histogram(ordered: Floats, level: float) -> dict[str, list[float]]:
    """Up to about 100 bins of one round width, each from its edge to just below the next.

    Where the largest draws would squash the rest, one last, wider bin takes them.
    """
    least, most = ordered[0], ordered[-1]
    far = ordered[rank(max(level, 0.999), len(ordered))]
    span = min(most - least, 2 * (far - least)) or most - least
    span = max(span, 1e-9 * abs(least)) or 1.0
    decade = 10.0 ** floor(log10(span / _BINS))
    width = next(k * decade for k in (1, 2, 5, 10) if k * decade * _BINS >= span * (1 - 1e-9))
    top = min(most, least + span)
    edges = np.arange(floor(least / width), floor(top / width) + 2) * width
    edges[0] = min(edges[0], least)
    if most >= edges[-1]:
        edges = np.append(edges, (floor(most / width) + 1.5) * width)
    return {"edges": edges.tolist(), "counts": np.diff(np.searchsorted(ordered, edges)).tolist()}


def thin_tails(levels: tuple[float, ...], paths: int) -> list[Notice]:
    return [
        Notice(
            "few_tail_paths",
            f"Only {count:.3g} of the {paths:,} paths lie beyond the level {level}, so "
            + ("it has no figures" if count < 1 else "its figures and their errors are rough")
            + f". {FEW} would take {round(FEW / (1 - level)):,} paths.",
            "caution" if count < FEW / 10 else "info",
        )
        for level in levels
        if (count := beyond(level, paths)) < FEW
    ]


def rare_losses(horizons: tuple[int, ...], draws: Floats) -> list[Notice]:  # (horizons, paths)
    rare = np.array(horizons)[np.count_nonzero(draws, axis=1) < FEW]
    message = (
        f"At the horizons {listing(rare)}, fewer than {FEW} paths have any loss, so the figures "
        "and their standard errors are rough. A zero may hide a rarer loss."
    )
    return [Notice("few_losses", message)] if len(rare) else []
