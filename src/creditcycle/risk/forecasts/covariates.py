"""The observed covariates: principal components, contagion factors, and their forecast."""

import numpy as np
import pandas as pd

from creditcycle.design.covariates.observed import Variable
from creditcycle.design.covariates.pca import NO_COMPONENTS
from creditcycle.errors import Notice
from creditcycle.model import Fitted, Model, fitted_of
from creditcycle.records import Floats, Result
from creditcycle.risk.attribution import name_of
from creditcycle.risk.monte_carlo import Bands, band
from creditcycle.risk.path_cache import Futures
from creditcycle.risk.requests import Banded, Horizon

_NONE = Notice(
    "no_covariates",
    "The model's terms have no macro series, principal components or contagion, so there are no "
    "covariates to show.",
)


class CovariateRequest(Banded):
    """The covariates' forecast."""

    horizon: Horizon | None = None
    """In periods. By default, one year."""


def covariates(model: Model) -> Result:
    """Rows of `period`, `covariate`, `source` and `value`. The details have the `components` with
    their shares of variance, their `loadings`, and the `contagion` regressions."""
    fitted = _with_most_covariates(model)
    recipe, periods = fitted.design.recipe, np.array(fitted.sample.periods)
    shown, known = _shown(fitted), fitted.sample.setting.covariates
    values = np.array([known.at(each, periods) for each in shown]).reshape(-1, len(periods)).T
    mean, scale = _units(fitted, shown)
    labels = [fitted.design.frequency.label(period) for period in periods]
    rows = _keys(labels, shown).assign(value=(mean + scale * values).ravel())

    shares, loadings = (recipe.components or NO_COMPONENTS).tables("series")
    regressions = [
        (name_of(Variable("contagion", column, level)), *coefficients)
        for column, c in recipe.contagion.items()
        for level, *coefficients in zip(c.levels, c.intercepts, c.slopes, c.deviations, strict=True)
    ]
    details = {
        "components": shares,
        "loadings": loadings,
        "contagion": pd.DataFrame(
            regressions, columns=["covariate", "intercept", "slope", "scale"]
        ),
    }
    warnings: tuple[Notice, ...] = () if shown else (_NONE,)
    if np.isnan(values).any():
        message = "A value is null where the panel lacks the data behind it."
        warnings = (Notice("missing_covariates", message),)
    return Result(rows, details, warnings)


def covariate_forecast(model: Model, asked: CovariateRequest) -> Result:
    """Rows of `horizon`, `period`, `covariate`, `source` and `value` with its band, on the paths
    behind every other forecast. The detail `autoregression` has the VAR's coefficients."""
    fitted = _with_most_covariates(model)
    horizon, shown = asked.horizon or fitted.design.frequency.per_year, _shown(fitted)
    futures = Futures(fitted, asked, horizon, every_variable=True)
    places = [futures.future.shown[variable] for variable in shown]
    mean, scale = _units(fitted, shown)
    bands = Bands((horizon, len(shown)), asked.paths, futures.groups)
    for block in futures.blocks() if shown else ():
        values = mean[:, None] + scale[:, None] * block.drivers[:, places]
        bands.add(band(values, asked.level, futures.groups), len(block.jolted))
    rows = _keys(futures.labels(range(1, horizon + 1)), shown).assign(**bands.named("value"))
    rows.insert(0, "horizon", np.repeat(np.arange(1, horizon + 1), len(shown)))
    details = {**futures.details, "level": asked.level, "autoregression": _equations(fitted)}
    read = () if futures.scenario is None else futures.scenario.attrs["warnings"]
    return Result(rows, details, (*read, *futures.future.warnings) if shown else (_NONE,))


def _with_most_covariates(model: Model) -> Fitted:
    """Of a pool's members. Covariates are observed, so members that share them agree on them."""
    return max(
        (member.fitted for member in fitted_of(model).members), key=lambda own: len(_shown(own))
    )


def _shown(fitted: Fitted) -> list[Variable]:
    return [v for v in fitted.drivers.variables if v.source in ("series", "component", "contagion")]


def _units(fitted: Fitted, shown: list[Variable]) -> tuple[Floats, Floats]:
    """The means and scales that take series back to the panel's units."""
    moments = fitted.design.recipe.standardisation
    both = np.array([moments[v.name] if v.source == "series" else (0.0, 1.0) for v in shown])
    return both.reshape(-1, 2)[:, 0], both.reshape(-1, 2)[:, 1]


def _keys(periods: list[str], shown: list[Variable]) -> pd.DataFrame:
    keys = [(period, name_of(each), each.source) for period in periods for each in shown]
    return pd.DataFrame(keys, columns=["period", "covariate", "source"])


def _equations(fitted: Fitted) -> pd.DataFrame:
    """In the model's standardised units. Lags that the BIC did not keep are left out."""
    rows, fit = [], fitted.document.autoregression
    if fit is not None:
        names = [variable.name for variable in fitted.design.recipe.forecast_variables]
        lagged = [f"lag({name}, {k + 1})" for k in range(len(fit.parts()[2])) for name in names]
        terms = ["intercept", *(f"lag({f}, 1)" for f in fitted.design.factor_names), *lagged]
        for name, coefficients in zip(names, fit.coefficients, strict=True):
            rows += [(name, *each) for each in zip(terms, coefficients, strict=True) if each[1]]
    return pd.DataFrame(rows, columns=["covariate", "term", "coefficient"])
