"""Anchors: the loadings that give each factor its scale, its sign and its place in the order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import qr

from creditcycle.design.columns import Column, Level
from creditcycle.design.covariates.pca import fit_components
from creditcycle.design.tables import Observed
from creditcycle.errors import InputError, listing
from creditcycle.spec.fields import Factor, Spec

_BEST_MEASURED_FIRST = ("macro", "transitions", "defaults", "edf", "lgd")


@dataclass
class Anchors:
    chosen: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by block, for the spec
    leading: dict[str, str] = field(default_factory=dict)  # factor -> its loading that is 1 or > 0
    zeros: list[str] = field(default_factory=list)


def find_anchors(
    spec: Spec,
    factors: Sequence[Factor],
    columns: Mapping[str, Sequence[Column]],
    observed: Mapping[str, Observed],
    ratings: Sequence[str],
) -> Anchors:
    """The user's anchors; else ones from the data; else each factor's first loading."""
    anchors = Anchors()
    blocks = [block for block in _BEST_MEASURED_FIRST if block in columns]
    for block in sorted(blocks, key=lambda block: not spec.block(block).anchors):
        kind = anchored_kind(block)
        names = [factor.name for factor in factors if factor.kind == kind]
        by = _anchored_by(block, observed[block])
        levels = spec.block(block).anchors
        if levels:
            _check(block, levels, kind, names, by, observed[block], anchors)
        elif names and names[0] not in anchors.leading:
            levels = _choose(block, by, names, columns[block], observed[block], ratings)
            levels = _agreeing(spec, levels, by, names, columns[block], observed[block])
        anchors.chosen[block] = levels or ()
        for k, level in enumerate(levels or ()):
            own, *later = (_loadings(columns[block], f, by, level) for f in names[k:])
            if len(own) != 1 or any(len(each) > 1 for each in later):
                raise InputError(
                    f"{level} cannot anchor {names[k]} in {block}: its loading on each {kind} "
                    f"factor must be one parameter, as the term {kind}:{by} gives."
                )
            anchors.leading[names[k]] = own[0]
            anchors.zeros += [name for each in later for name in each]
    for factor in factors:
        loadings = [c for block in blocks for c in columns[block] if c.factor == factor.name]
        if not loadings:
            raise InputError(
                f"The factor {factor.name} is in no term that has data, so nothing measures it."
            )
        # A loading that the user holds at 1 carries the factor's scale, and one at 0 cannot.
        held = spec.fixed.get
        first = min(
            loadings, key=lambda c: (held(c.name) != 1, held(c.name) == 0, bool(c.measures))
        )
        anchors.leading.setdefault(factor.name, first.name)
    return anchors


def anchored_kind(block: str) -> str:
    """The kind of factor that a block's anchors are for."""
    return block if block in ("macro", "lgd") else "frailty"


def _anchored_by(block: str, observed: Observed) -> str:
    if block == "edf" and "rating" not in observed.rows:
        return "firm"
    return "series" if block == "macro" else "rating"


def _check(
    block: str,
    levels: Sequence[str],
    kind: str,
    names: Sequence[str],
    by: str,
    observed: Observed,
    anchors: Anchors,
) -> None:
    if len(levels) != len(names) or len(set(levels)) != len(levels):
        raise InputError(
            f"{block}.anchors must name a different {by} for each of the {len(names)} {kind} "
            f"factors, but names {listing(levels)}."
        )
    if names[0] in anchors.leading:
        raise InputError(f"The {kind} factors are anchored twice. Leave out {block}.anchors.")
    known = list(observed.rows[by].unique()) if by in observed.rows else []
    if unknown := [level for level in levels if level not in known]:
        raise InputError(
            f"{block}.anchors names {listing(unknown)}, but in the sample {block} has "
            + (f"data only for {listing(known)}." if known else f"no {by}.")
        )


def _loadings(columns: Sequence[Column], factor: str, by: str, level: str) -> list[str]:
    """The parameters that add up to the loading of one series or rating on a factor."""
    own = {Level(column=by, level=level)}
    return [c.name for c in columns if c.factor == factor and not c.measures and {*c.levels} <= own]


def _choose(
    block: str,
    by: str,
    names: Sequence[str],
    columns: Sequence[Column],
    observed: Observed,
    ratings: Sequence[str],
) -> tuple[str, ...]:
    """Anchors from the data, if the terms give series or ratings loadings of their own."""
    if block not in ("macro", "transitions", "defaults") or by not in observed.rows:
        return ()
    own = {level.level for c in columns if c.factor in names for level in c.levels}
    candidates = [
        level
        for level in observed.rows[by].unique()
        if level in own and all(len(_loadings(columns, f, by, level)) == 1 for f in names)
    ]
    if len(candidates) < len(names):
        if block == "macro" and observed.rows[by].nunique() < len(names):
            raise InputError(f"{len(names)} macro factors need at least as many macro series.")
        return ()
    if block == "macro":
        return _distinct_series(observed, candidates, len(names))
    return _busy_ratings(block, observed, candidates, len(names), ratings)


def _agreeing(
    spec: Spec,
    chosen: tuple[str, ...],
    by: str,
    names: Sequence[str],
    columns: Sequence[Column],
    observed: Observed,
) -> tuple[str, ...]:
    """The chosen anchors, unless the user's fixed loadings tell of others. A loading fixed at 1 is
    an anchor already, so that a second would restrict the model; one fixed at 0 cannot be."""
    if not chosen or not spec.fixed:
        return chosen
    held = {}  # level -> what its loading on each factor is fixed at, or None
    for level in dict.fromkeys([*chosen, *observed.rows[by].unique()]):
        loadings = [_loadings(columns, factor, by, level) for factor in names]
        if all(len(each) == 1 for each in loadings):
            held[level] = [spec.fixed.get(each[0]) for each in loadings]
    anchors: dict[int, str] = {}
    for k in range(len(names)):
        units = [level for level in held if held[level][k] == 1 and level not in anchors.values()]
        if units:  # of several, the one that is most like a row of the triangle
            anchors[k] = max(units, key=lambda level: held[level][k + 1 :].count(0))
    for k in sorted(set(range(len(names))) - set(anchors)):
        left = [level for level in (chosen[k], *held) if level not in anchors.values()]
        anchors[k] = min(left, key=lambda level: held[level][k] == 0)
    return tuple(anchors[k] for k in range(len(names)))


def _distinct_series(observed: Observed, series: list[str], count: int) -> tuple[str, ...]:
    """Each in turn has the most common variation that those before it do not explain."""
    table = observed.rows.assign(value=observed.data[:, 0])
    values = table.pivot(index="period", columns="series", values="value")[series].to_numpy()
    components = fit_components(values, tuple(series), count)
    coverage = np.sqrt(np.mean(~np.isnan(values), axis=0))
    common = np.array(components.loadings) * np.sqrt(components.shares) * coverage[:, None]
    # A factor ends up nearest to the series that their own past predicts best.
    scores = np.nan_to_num((values - components.centres) / components.spreads)
    memory = np.sum(scores[1:] * scores[:-1], axis=0) / np.sum(scores**2, axis=0)
    common /= np.sqrt(1.02 - memory**2)[:, None]
    return tuple(series[k] for k in qr(common.T, mode="r", pivoting=True)[1][:count])


def _busy_ratings(
    block: str, observed: Observed, candidates: list[str], count: int, ratings: Sequence[str]
) -> tuple[str, ...]:
    """Ratings with many events, far from each other on the scale."""
    scale = list(ratings) or sorted(candidates)
    events, ratings_held = {}, observed.rows["rating"].to_numpy(object)
    for rating in candidates:
        totals = observed.data[ratings_held == rating].sum(axis=0)
        moves = totals[1] if block == "defaults" else totals.sum() - totals[scale.index(rating)]
        events[rating] = np.sqrt(moves)
    chosen: list[str] = []

    def merit(rating: str) -> float:
        steps = (abs(scale.index(rating) - scale.index(other)) for other in chosen)
        return events[rating] * min(steps, default=1)

    while len(chosen) < count:
        chosen.append(max((r for r in scale if r in events and r not in chosen), key=merit))
    return tuple(chosen)
