"""The PD block read as a firm-value model, and its signal split by source."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import expit

from creditcycle.design.drivers import Driver
from creditcycle.errors import InputError, Notice
from creditcycle.model import Fitted, Model, fitted_of
from creditcycle.records import Floats, Result
from creditcycle.risk.attribution import CELL, SOURCES, name_of
from creditcycle.risk.checks import check_pds
from creditcycle.risk.selection import Selection, cell_columns, todays_cells
from creditcycle.risk.systemic.coming_year import conditional_variance
from creditcycle.risk.systemic.history import HistoryRequest, history_of
from creditcycle.risk.through_the_cycle import annual_log_odds, log_odds_in, long_run, stress_of


class CorrelationRequest(Selection):
    """The asset correlations, default thresholds and CreditMetrics weights of today's cells."""

    period: Annotated[str, Field(max_length=20)] | None = None
    """Where loadings or intercepts shift with time, the period to take. By default, the last."""


class SourceRequest(HistoryRequest):
    """A selection's log-odds of default, split by source."""

    by_series: bool = False
    """Whether to add what each macro series adds, in the details `series` and `series_ranking`."""


def asset_correlations(model: Model, asked: CorrelationRequest) -> Result:
    """For each cell, a firm defaults within a period when Σ weight × driver + √(1 − correlation) ×
    noise falls below `threshold`. The drivers have unit variance, and the noise is logistic."""
    fitted = fitted_of(model)
    design, sample, block = fitted.design, fitted.sample, fitted.pd_block
    period = design.frequency.parse(asked.period or model.last_period)
    if period not in sample.periods:
        first = design.frequency.label(sample.periods.start)
        raise InputError(f"period is {asked.period}, not from {first} to {model.last_period}.")
    cells = todays_cells(fitted, block, asked.where)
    level, deviation = stress_of(fitted, cells.frame, period)
    variance, coming = deviation**2, conditional_variance(fitted, cells.frame, period)
    own = 1 / np.sqrt(1 + variance)
    weights = _scaled_loadings(fitted, cells.frame, period)
    annual = annual_log_odds(level, np.sqrt(variance), design.frequency.per_year)
    rows = cell_columns(cells.frame).assign(
        exposures=fitted.exposures_shown(cells.size),
        through_the_cycle_pd=expit(annual),
        signal_std=np.sqrt(variance),
        asset_correlation=variance / (1 + variance),
        asset_correlation_basel=variance / (variance + np.pi**2 / 3),
        threshold=level * own,
        conditional_signal_std=np.sqrt(coming),
        conditional_asset_correlation=coming / (1 + coming),
        conditional_asset_correlation_basel=coming / (coming + np.pi**2 / 3),
    )
    columns: dict[str, Any] = {
        f"weights.{name}": 0.0 - each * own for name, each in weights.items()
    }
    rows = pd.concat([rows, pd.DataFrame(columns or {"weights": [{}] * len(rows)})], axis=1)
    warnings = [*fitted.caveats, *check_pds(fitted, "estimated", asked.where)]
    if not weights:
        message = (
            "These cells load on no factor or covariate, so the model takes them as independent."
        )
        warnings.append(Notice("no_factor_loadings", message))
    if np.isnan(level + variance).any():
        message = "Some cells lack a lagged attribute in that period, so their figures are null."
        warnings.append(Notice("missing_covariates", message))
    return Result(rows, {"period": design.frequency.label(period)}, tuple(warnings))


def _scaled_loadings(fitted: Fitted, cells: pd.DataFrame, period: int) -> dict[str, Floats]:
    """On each driver at unit variance. A pool's are its members' means, and each cell's own
    deviation goes by one name."""
    totals: dict[str, Floats] = {}
    for _, weight, own in fitted.members:
        loadings = log_odds_in(own, cells, period, ageing=False)[1]
        scaled = loadings * np.sqrt(np.diag(long_run(own).covariance))
        for k in np.flatnonzero(loadings.any(axis=0)):
            name = _name(own, own.drivers.all[k]) if k < len(own.drivers.all) else CELL
            totals[name] = totals.get(name, 0.0) + weight * scaled[:, k]
    return totals


def _name(fitted: Fitted, driver: Driver) -> str:
    """As in a term: `frailty1`, `lag(gdp, 4)`, `contagion(industry)=fin`."""
    parts = [fitted.design.factor_names[driver.factor]] if driver.factor >= 0 else []
    for atom in driver.atoms:
        name = name_of(fitted.drivers.variables[atom.variable])
        name = f"lag({name}, {atom.lag})" if atom.lag else name
        parts.append(name if atom.knot is None else f"max({name} - {atom.knot:g}, 0)^3")
    return ":".join(parts)


def signal_sources(model: Model, asked: SourceRequest) -> Result:
    """A selection's exposure-weighted log-odds of default in each `period`: `signal`, and the parts
    that add up to it. `fixed` is the part from intercepts, attributes and time. The detail
    `components` has each principal component's share of the part `covariates`."""
    fitted = fitted_of(model)
    history = history_of(fitted, asked.where, asked.estimate, by_series=asked.by_series)
    parts = {name: np.zeros(len(history.periods)) for name in ("fixed", *SOURCES)} | history.parts
    rows = pd.DataFrame({"period": history.periods, "signal": sum(parts.values()), **parts})
    components = pd.DataFrame({"period": history.periods, **history.components})
    details = {
        "estimate": history.estimate,
        "components": components.melt("period", var_name="component"),
    }
    if asked.by_series:
        details |= _by_series(pd.DataFrame(history.series, history.periods, dtype=float))
    return Result(rows, details, history.warnings)


def _by_series(parts: pd.DataFrame) -> dict[str, pd.DataFrame]:  # (periods, series)
    ranking = pd.DataFrame({"latest": parts.iloc[-1], "typical": (parts**2).mean() ** 0.5})
    ranking = ranking.sort_values("typical", ascending=False, kind="stable")
    rows = {
        "period": parts.index.repeat(parts.shape[1]),
        "series": np.tile(parts.columns, len(parts)),
        "value": parts.to_numpy().ravel(),
    }
    return {"series": pd.DataFrame(rows), "series_ranking": ranking.reset_index(names="series")}
