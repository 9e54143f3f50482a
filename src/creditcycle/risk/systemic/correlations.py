"""The PD block read as a firm-value model, and its signal split by source."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import expit

from creditcycle.design.drivers import Driver
from creditcycle.errors import InputError, Notice
from creditcycle.model import Fitted, Model, fitted_of
from creditcycle.records import Result
from creditcycle.risk.attribution import SOURCES, name_of, source_of_column
from creditcycle.risk.chains import default_cutoffs
from creditcycle.risk.selection import Selection, cell_columns, todays_cells
from creditcycle.risk.systemic.history import HistoryRequest, history_of
from creditcycle.risk.through_the_cycle import annual_log_odds, long_run


class CorrelationRequest(Selection):
    """The asset correlations, default thresholds and CreditMetrics weights of today's cells."""

    period: Annotated[str, Field(max_length=20)] | None = None
    """Where loadings or intercepts shift with time, the period to take. By default, the last."""


def asset_correlations(model: Model, asked: CorrelationRequest) -> Result:
    """For each cell, a firm defaults within a period when Σ weight × driver + √(1 − correlation) ×
    noise falls below `threshold`. The drivers have unit variance, and the noise is logistic."""
    fitted = fitted_of(model)
    design, sample, block = fitted.design, fitted.sample, fitted.pd_block
    period = design.frequency.parse(asked.period or model.last_period)
    if period not in sample.periods:
        first = design.frequency.label(sample.periods.start)
        raise InputError(f"period is {asked.period}, not from {first} to {model.last_period}.")
    cells, moments = todays_cells(fitted, block, asked.where), long_run(fitted)
    signals = fitted.drivers.signals(
        sample, fitted.values, block, cells.frame, range(period, period + 1), ageing=False
    )
    loadings = signals.loadings[0]
    level = signals.base[0] - default_cutoffs(fitted, cells.frame) + loadings @ moments.means
    variance = np.maximum(np.sum(loadings @ moments.covariance * loadings, axis=1), 0)
    own = 1 / np.sqrt(1 + variance)
    weights = 0.0 - loadings * np.sqrt(np.diag(moments.covariance)) * own[:, None]
    acting = np.flatnonzero(loadings.any(axis=0))
    annual = annual_log_odds(level, np.sqrt(variance), design.frequency.per_year)
    rows = cell_columns(cells.frame).assign(
        exposures=cells.size,
        through_the_cycle_pd=expit(annual),
        signal_std=np.sqrt(variance),
        asset_correlation=variance / (1 + variance),
        asset_correlation_basel=variance / (variance + np.pi**2 / 3),
        threshold=level * own,
    )
    columns = {f"weights.{_name(fitted, fitted.drivers.all[k])}": weights[:, k] for k in acting}
    rows = pd.concat([rows, pd.DataFrame(columns or {"weights": [{}] * len(rows)})], axis=1)
    warnings = list(fitted.caveats)
    if not len(acting):
        message = (
            "These cells load on no factor or covariate, so the model takes them as independent."
        )
        warnings.append(Notice("no_factor_loadings", message))
    if np.isnan(level + variance).any():
        message = "Some cells lack a lagged attribute in that period, so their figures are null."
        warnings.append(Notice("missing_covariates", message))
    return Result(rows, {"period": design.frequency.label(period)}, tuple(warnings))


def _name(fitted: Fitted, driver: Driver) -> str:
    """As in a term: `frailty1`, `lag(gdp, 4)`, `contagion(industry)=fin`."""
    parts = [fitted.design.factor_names[driver.factor]] if driver.factor >= 0 else []
    for atom in driver.atoms:
        name = name_of(fitted.drivers.variables[atom.variable])
        name = f"lag({name}, {atom.lag})" if atom.lag else name
        parts.append(name if atom.knot is None else f"max({name} - {atom.knot:g}, 0)^3")
    return ":".join(parts)


def signal_sources(model: Model, asked: HistoryRequest) -> Result:
    """A selection's exposure-weighted log-odds of default in each `period`: `signal`, and the parts
    that add up to it. `fixed` is the part from intercepts, attributes and time."""
    fitted = fitted_of(model)
    design, block = fitted.design, fitted.pd_block
    history = history_of(fitted, asked.where, asked.estimate)
    values = (history.mean @ fitted.contributions(block, history.rows)).toarray()
    parts = {name: np.zeros(len(values)) for name in ("fixed", *SOURCES)}
    parts["fixed"] -= history.mean @ default_cutoffs(fitted, history.rows)
    for column, value in zip(design.blocks[block].columns, values.T, strict=True):
        factor = (
            history.factors[:, design.factor_names.index(column.factor)] if column.factor else 1
        )
        parts[source_of_column(design, column) or "fixed"] += value * factor
    rows = pd.DataFrame({"period": history.periods, "signal": sum(parts.values()), **parts})
    return Result(rows, {"estimate": history.estimate}, history.warnings)
