"""A selection of cells through time, at the estimated factors."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from creditcycle.design.columns import Column
from creditcycle.engines.interface import FactorEstimate
from creditcycle.errors import Notice, listing
from creditcycle.families.family import CountFamily
from creditcycle.model import Fitted
from creditcycle.records import Floats
from creditcycle.risk.attribution import CELL, source_of_column
from creditcycle.risk.chains import default_cutoffs
from creditcycle.risk.selection import Selection, Where, at_risk
from creditcycle.risk.systemic.by_series import series_parts


class HistoryRequest(Selection):
    """A selection of cells through time."""

    estimate: FactorEstimate | None = None
    """Of the factors. By default, the best that uses no later data: `predicted` for a score-driven
    model, `filtered` for a state-space model."""


@dataclass(frozen=True)
class History:
    """Arrays are (periods,). A pool's figures are its members' weighted means."""

    estimate: FactorEstimate
    periods: list[str]
    rows: pd.DataFrame  # each cell in each period: `period`, the attributes and `exposures`
    firms: Floats
    rate: Floats  # the default probability for the period; NaN without its covariates
    annual_rate: Floats  # the same over a year at that level of stress
    family: CountFamily
    annual_excess: Floats  # the variance of that year's defaults, beyond the binomial's
    parts: dict[str, Floats]  # of the exposure-weighted log-odds, by source
    components: dict[str, Floats]  # what each principal component adds to the covariates' part
    series: dict[str, Floats]  # if asked for, what each macro series adds to the log-odds
    cycle: Floats  # l'f / √(l'V l), and NaN where nothing loads on the factors
    deviation: Floats  # the same of what frailty and industry factors do beyond the macro series
    variance_shares: dict[str, float]  # of l'V l by kind of factor, in the last period
    warnings: tuple[Notice, ...]


def history_of(
    fitted: Fitted,
    where: Where,
    estimate: FactorEstimate | None,
    population: Fitted | None = None,  # another revision, whose firms to take
    *,
    by_series: bool = False,
) -> History:
    members = fitted.members
    estimate = estimate or members[0].fitted.process.default_estimate
    pairs = zip(members, (population or fitted).members, strict=True)
    own = [_history(m.fitted, firms.fitted, where, estimate, by_series) for m, firms in pairs]
    if len(own) == 1:
        return own[0]
    # Only the period past the data can be in some and not in others.
    shortest, weights = min(own, key=lambda each: len(each.periods)), [m.weight for m in members]

    def mean(figures: Iterable[Floats], *, over_known: bool = False) -> Floats:
        table = np.array([each[: len(shortest.periods)] for each in figures])
        known = np.ma.masked_invalid(table) if over_known else table
        return np.ma.filled(np.ma.average(known, 0, weights), np.nan)

    def by_name(tables: list[dict[str, Floats]]) -> dict[str, Floats]:
        names, zeros = dict.fromkeys(chain(*tables)), np.zeros(len(shortest.periods))
        return {name: mean(each.get(name, zeros) for each in tables) for name in names}

    shares = pd.DataFrame([each.variance_shares for each in own]).mul(weights, axis=0).sum()
    return replace(
        shortest,
        rate=mean(each.rate for each in own),
        annual_rate=mean(each.annual_rate for each in own),
        annual_excess=mean(each.annual_excess for each in own),
        parts=by_name([each.parts for each in own]),
        components=by_name([each.components for each in own]),
        series=by_name([each.series for each in own]),
        cycle=mean((each.cycle for each in own), over_known=True),
        deviation=mean((each.deviation for each in own), over_known=True),
        variance_shares=(shares / shares.sum()).to_dict(),
        warnings=tuple(dict.fromkeys(notice for each in own for notice in each.warnings)),
    )


def _history(
    fitted: Fitted, population: Fitted, where: Where, estimate: FactorEstimate, by_series: bool
) -> History:
    design, sample, block = fitted.design, fitted.sample, fitted.pd_block
    found = fitted.process.estimates(estimate)
    rows = at_risk(population, where, sample.periods.start + len(found.means))
    offsets, loadings = fitted.linear(block, rows)
    # Predicted factors reach one period past the data, but that period's covariates may not.
    ahead = (rows["period"] == sample.periods.stop).to_numpy()
    if np.isnan(offsets[ahead]).any() or np.isnan(loadings[ahead]).any():
        rows, offsets, loadings = rows[~ahead], offsets[~ahead], loadings[~ahead]

    periods, period = np.unique(rows["period"], return_inverse=True)
    factors, exposures = found.means[periods - sample.periods.start], rows["exposures"].to_numpy()
    firms = np.bincount(period, exposures).astype(float)
    mean = sparse.csr_array((exposures / firms[period], (period, np.arange(len(rows)))))
    cutoffs, effects = default_cutoffs(fitted, rows), fitted.effects(block, rows, estimate)
    signals = offsets + np.sum(loadings * factors[period], axis=1) - cutoffs + effects
    labels = [design.frequency.label(each) for each in periods]
    warnings = fitted.caveats
    rate = np.minimum(mean @ expit(signals), 1 - 1e-16)
    if unknown := [label for label, each in zip(labels, rate, strict=True) if np.isnan(each)]:
        message = (
            f"The covariates are not known for {listing(unknown)}, so the figures that need them "
            "are null there."
        )
        warnings += (Notice("missing_covariates", message),)

    columns, contributions = design.blocks[block].columns, fitted.contributions(block, rows)
    seasonal = [any(m.source == "season" for m in column.measures) for column in columns]
    pds = expit(signals - contributions[:, np.flatnonzero(seasonal)].sum(axis=1))
    family, year = design.count_family(block), design.frequency.per_year
    variances = family.pd_variance(pds, fitted.shapes(block, rows))
    excess = annual_excess(
        exposures, *(np.broadcast_to(x, (year, len(x))) for x in (pds, variances))
    )

    explained = np.zeros_like(factors)
    if found.explained is not None:
        explained = found.explained[periods - sample.periods.start]
    added = (mean @ contributions).toarray()
    parts = _parts(fitted, added, factors, explained)
    parts["fixed"] = parts.get("fixed", 0.0) - mean @ cutoffs
    if design.blocks[block].cells:
        parts[CELL] = mean @ effects
    loadings, kinds = mean @ loadings, np.array([factor.kind for factor in design.factors], str)
    own = np.isin(kinds, ("frailty", "industry"))
    # Without what macro series add to it, such a factor has unit variance.
    left = fitted.covariance if found.explained is None else np.eye(len(kinds))
    factors = factors - fitted.means
    return History(
        estimate=estimate,
        periods=labels,
        rows=rows,
        firms=firms,
        rate=rate,
        annual_rate=-np.expm1(year * np.log1p(-np.minimum(mean @ pds, 1 - 1e-16))),
        family=family,
        annual_excess=np.bincount(period, excess).astype(float),
        parts=parts,
        components=_components(columns, added),
        series=series_parts(fitted, periods, added, estimate) if by_series else {},
        cycle=_z_score(loadings, factors, fitted.covariance),
        deviation=_z_score(loadings[:, own], (factors - explained)[:, own], left[np.ix_(own, own)]),
        variance_shares=_variance_shares(loadings, fitted.covariance, kinds),
        warnings=warnings,
    )


def _parts(
    fitted: Fitted,
    contributions: Floats,  # (periods, columns) without their factors
    factors: Floats,  # (periods, factors)
    explained: Floats,  # the part of those that macro series make
) -> dict[str, Floats]:
    design, parts = fitted.design, defaultdict[str, Floats](lambda: np.zeros(len(factors)))
    for column, value in zip(design.blocks[fitted.pd_block].columns, contributions.T, strict=True):
        source = source_of_column(design, column) or "fixed"
        if column.factor:
            k = design.factor_names.index(column.factor)
            parts["covariates"] += np.nan_to_num(value) * explained[:, k]
            value = value * (factors - explained)[:, k]
        parts[source] += value
    return dict(parts)


def _components(columns: Sequence[Column], contributions: Floats) -> dict[str, Floats]:
    """Of the terms in which one component, at any lags, is all that moves with the cycle."""
    parts: dict[str, Floats] = {}
    for column, value in zip(columns, contributions.T, strict=True):
        moving = {(m.source, m.name) for m in column.measures if m.random}
        if not column.factor and [source for source, _ in moving] == ["component"]:
            name = moving.pop()[1]
            parts[name] = parts.get(name, 0.0) + value
    return parts


def _z_score(loadings: Floats, factors: Floats, covariance: Floats) -> Floats:
    variance = np.sum(loadings @ covariance * loadings, axis=1)
    return np.sum(loadings * factors, axis=1) / np.sqrt(np.where(variance > 0, variance, np.nan))


def _variance_shares(loadings: Floats, covariance: Floats, kinds: np.ndarray) -> dict[str, float]:
    latest = loadings[np.isfinite(loadings).all(axis=1)][-1:].sum(axis=0)
    parts = latest * (covariance @ latest)
    if not parts.sum() > 0:
        return {}
    return {k: float(parts[kinds == k].sum() / parts.sum()) for k in dict.fromkeys(kinds.tolist())}


def annual_excess(firms: Floats, pds: Floats, variances: Floats) -> Floats:
    """What a PD that is drawn anew in each period adds to the variance of a cell's defaults over
    them all. The first axis of `pds` and of their `variances` runs over the periods."""
    squares = (1 - pds) ** 2
    spread = np.prod(squares + variances, axis=0) - np.prod(squares, axis=0)
    return firms * np.maximum(firms - 1, 0) * spread
