"""A selection of cells through time, at the estimated factors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from creditcycle.engines.interface import FactorEstimate
from creditcycle.errors import Notice, listing
from creditcycle.families.family import CountFamily
from creditcycle.model import Fitted
from creditcycle.records import Floats
from creditcycle.risk.chains import default_cutoffs
from creditcycle.risk.path_cache import staleness
from creditcycle.risk.selection import Selection, Where, at_risk


class HistoryRequest(Selection):
    """A selection of cells through time."""

    estimate: FactorEstimate | None = None
    """Of the factors. By default, the best that uses no later data: `predicted` for a score-driven
    model, `filtered` for a state-space model."""


@dataclass(frozen=True)
class History:
    estimate: FactorEstimate
    periods: list[str]
    factors: Floats  # (periods, factors)
    rows: pd.DataFrame  # each cell in each period: `period`, the attributes and `exposures`
    mean: sparse.csr_array  # (periods, rows) takes exposure-weighted means
    firms: Floats  # (periods,)
    loadings: Floats  # (periods, factors), exposure-weighted
    rate: Floats  # (periods,) the default probability for the period; NaN without its covariates
    annual_rate: Floats  # (periods,) the same over a year at that level of stress
    family: CountFamily
    annual_excess: Floats  # (periods,) the variance of that year's defaults, beyond the binomial's
    warnings: tuple[Notice, ...]


def history_of(fitted: Fitted, where: Where, estimate: FactorEstimate | None) -> History:
    design, sample, block = fitted.design, fitted.sample, fitted.pd_block
    estimate = estimate or fitted.process.default_estimate
    means = fitted.process.estimates(estimate).means
    rows = at_risk(fitted, where, sample.periods.start + len(means))
    offsets, loadings = fitted.linear(block, rows)
    # Predicted factors reach one period past the data, but that period's covariates may not.
    ahead = (rows["period"] == sample.periods.stop).to_numpy()
    if np.isnan(offsets[ahead]).any() or np.isnan(loadings[ahead]).any():
        rows, offsets, loadings = rows[~ahead], offsets[~ahead], loadings[~ahead]

    periods, period = np.unique(rows["period"], return_inverse=True)
    factors, exposures = means[periods - sample.periods.start], rows["exposures"].to_numpy()
    firms = np.bincount(period, exposures).astype(float)
    mean = sparse.csr_array((exposures / firms[period], (period, np.arange(len(rows)))))
    signals = offsets + np.sum(loadings * factors[period], axis=1) - default_cutoffs(fitted, rows)
    rate = np.minimum(mean @ expit(signals), 1 - 1e-16)
    labels = [design.frequency.label(each) for each in periods]
    warnings = staleness(fitted)
    if unknown := [label for label, each in zip(labels, rate, strict=True) if np.isnan(each)]:
        message = (
            f"The covariates are not known for {listing(unknown)}, so the figures that need them "
            "are null there."
        )
        warnings += (Notice("missing_covariates", message),)
    annual = -np.expm1(design.frequency.per_year * np.log1p(-rate))
    family, year = design.count_family(block), design.frequency.per_year
    pds = expit(signals)
    variances = family.pd_variance(pds, fitted.shapes(block, rows))
    excess = annual_excess(
        exposures, *(np.broadcast_to(x, (year, len(x))) for x in (pds, variances))
    )
    return History(
        estimate,
        labels,
        factors,
        rows,
        mean,
        firms,
        mean @ loadings,
        rate,
        annual,
        family,
        np.bincount(period, excess).astype(float),
        warnings,
    )


def annual_excess(firms: Floats, pds: Floats, variances: Floats) -> Floats:
    """What a PD that is drawn anew in each period adds to the variance of a cell's defaults over
    them all. The first axis of `pds` and of their `variances` runs over the periods."""
    squares = (1 - pds) ** 2
    spread = np.prod(squares + variances, axis=0) - np.prod(squares, axis=0)
    return firms * np.maximum(firms - 1, 0) * spread
