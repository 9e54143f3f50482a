"""First ideas of the macro factors.

On real data the likelihood has one maximum near the principal components, and others, often far
higher, where each factor follows one persistent series closely. A search needs starts near both.
"""

import numpy as np

from creditcycle.design.covariates.pca import fit_components
from creditcycle.design.sample import Sample
from creditcycle.errors import InputError
from creditcycle.records import Floats

_MOST_LEADERS_TRIED = 30


def macro_guesses(sample: Sample, most: int) -> list[tuple[Floats, Floats]]:
    """Loadings (series, macro factors) on factors of unit variance, triangular in the anchors, and
    the share of each series' variance that they leave. Empty if the macro block has no factors."""
    design = sample.design
    count = sum(factor.kind == "macro" for factor in design.factors)
    if not count or "macro" not in design.blocks:
        return []
    block, series = sample.block("macro"), design.groups("macro")
    table = np.full((len(sample.periods), len(series)), np.nan)
    table[block.rows["period"] - sample.periods.start, block.group] = block.data[:, 0]
    varies = np.fmax.reduce(table) > np.fmin.reduce(table)
    try:
        components = fit_components(table[:, varies], tuple(np.array(series)[varies]), count)
    except InputError as error:
        raise InputError(f"The sample cannot support {count} macro factors. {error}") from None
    scores = (table[:, varies] - components.centres) / components.spreads
    principal = np.array(components.loadings) * np.sqrt(np.array(components.shares) * varies.sum())
    anchors = [series.index(name) for name in design.spec.block("macro").anchors or series[:count]]

    guesses = []
    for k, common in enumerate([principal, *_led_by_series(scores, count, most - 1)]):
        loadings, unexplained = np.zeros((len(series), count)), np.ones(len(series))
        loadings[varies] = common * np.array(components.spreads)[:, None]
        unexplained[varies] = np.clip(1 - np.sum(common**2, axis=1), 0.05 if k else 0.15, 1.0)
        rotation, triangle = np.linalg.qr(loadings[anchors].T)
        guesses.append((loadings @ rotation * np.where(np.diag(triangle) < 0, -1, 1), unexplained))
    return guesses


def _led_by_series(scores: Floats, count: int, most: int) -> list[Floats]:
    """The sets of `count` series whose last values best predict all of them, by a beam search."""
    known = ~np.isnan(scores)
    past, weights = np.nan_to_num(scores[:-1]), known[1:].sum(axis=0)
    pairs = np.maximum(known[1:].T.astype(float) @ known[:-1], 1)
    lagged = np.nan_to_num(scores[1:]).T @ past / pairs  # (series, the series a period before)
    together = past.T @ past / np.maximum(known[:-1].sum(axis=0), 1).max() + 1e-3 * np.eye(
        len(lagged)
    )
    np.fill_diagonal(together, np.maximum(np.diag(together), 1.0))

    def loadings(leaders: tuple[int, ...]) -> Floats:
        root = np.linalg.cholesky(together[np.ix_(leaders, leaders)])
        return np.linalg.solve(root, lagged[:, leaders].T).T

    def misfit(leaders: tuple[int, ...]) -> float:
        return weights @ np.log(np.maximum(1 - np.sum(loadings(leaders) ** 2, axis=1), 0.02))

    if most < 1:
        return []
    candidates = sorted(range(len(lagged)), key=lambda k: misfit((k,)))[:_MOST_LEADERS_TRIED]
    best: list[tuple[int, ...]] = [()]
    for _ in range(count):
        grown = {
            tuple(sorted([*leaders, k])) for leaders in best for k in candidates if k not in leaders
        }
        best = sorted(sorted(grown), key=misfit)[:most]
    return [loadings(leaders) for leaders in best]
