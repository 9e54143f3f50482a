"""What a model is made of: correlations, the sources of its signal, and its covariates."""

from typing import Annotated, Literal

from fastapi import Body, Query, Response

from creditcycle.model import FactorEstimate
from creditcycle.risk.forecasts.covariates import CovariateRequest, covariate_forecast, covariates
from creditcycle.risk.requests import DEFAULT_LEVEL
from creditcycle.risk.systemic.correlations import (
    CorrelationRequest,
    asset_correlations,
    signal_sources,
)
from creditcycle.risk.systemic.history import HistoryRequest
from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.questions import Cell, Estimate, Horizon, Level, Simulating, Where
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, ModelTable, Period

router = api_router("indicators")


class CorrelationRow(Answer):
    cell: Cell
    exposures: float
    through_the_cycle_pd: float | None
    """Over one year, without migration."""
    signal_std: float | None
    """β, the long-run standard deviation of the log-odds of default."""
    asset_correlation: float | None
    """β²/(1 + β²), as in the papers."""
    asset_correlation_basel: float | None
    """β²/(β² + π²/3), which is the one to compare with Basel's and CreditMetrics'."""
    threshold: float | None
    weights: dict[str, float | None]
    """The CreditMetrics weight of each factor and covariate."""


class AssetCorrelations(ModelTable[CorrelationRow]):
    period: Period


class SourceRow(Answer):
    period: Period
    signal: float | None
    """The exposure-weighted log-odds of default, which the other fields add up to."""
    fixed: float | None
    macro: float | None
    frailty: float | None
    industry: float | None
    lgd: float | None
    covariates: float | None
    contagion: float | None


class SignalSources(ModelTable[SourceRow]):
    estimate: FactorEstimate


class CovariateRow(Answer):
    period: Period
    covariate: str
    source: Literal["series", "component", "contagion"]
    value: float | None
    """A series is in the panel's units. The others had unit variance in the sample."""


class ComponentShare(Answer):
    component: str
    share: float
    """Of the variance of the standardised macro series."""
    cumulative_share: float


class ComponentLoading(Answer):
    series: str
    component: str
    loading: float


class ContagionRegression(Answer):
    """The factor is (its trailing default rate − intercept − slope × the total's) / scale."""

    covariate: str
    intercept: float
    slope: float
    scale: float


class Covariates(ModelTable[CovariateRow]):
    components: list[ComponentShare]
    loadings: list[ComponentLoading]
    contagion: list[ContagionRegression]


class CovariateForecastRow(CovariateRow):
    horizon: int
    value_se: float
    value_lower: float
    value_lower_se: float
    value_upper: float
    value_upper_se: float


class AutoregressionTerm(Answer):
    covariate: str
    term: str
    coefficient: float


class CovariateForecast(ModelTable[CovariateForecastRow]):
    paths: int
    level: float
    autoregression: list[AutoregressionTerm]


@router.get("/models/{id}/asset-correlations", response_model=AssetCorrelations)
def get_asset_correlations(
    at: ModelAt,
    where: Where,
    period: Annotated[
        str | None, Query(description="For loadings that shift with time. By default, the last.")
    ] = None,
) -> Response:
    """Each cell's asset correlation, default threshold and CreditMetrics weights."""
    return at.answer(
        asset_correlations(at.model, CorrelationRequest.of(where=where, period=period))
    )


@router.get("/models/{id}/signal-sources", response_model=SignalSources)
def get_signal_sources(at: ModelAt, where: Where, estimate: Estimate = None) -> Response:
    """A selection's log-odds of default through time, split by source."""
    return at.answer(signal_sources(at.model, HistoryRequest.of(where=where, estimate=estimate)))


@router.get("/models/{id}/covariates", response_model=Covariates)
def get_covariates(at: ModelAt) -> Response:
    """The macro covariates, principal components and contagion factors through time, with the
    components' shares of variance and loadings."""
    return at.answer(covariates(at.model))


@router.get("/models/{id}/covariate-forecast", response_model=CovariateForecast)
def get_covariate_forecast(
    at: ModelAt, simulation: Simulating, horizon: Horizon = None, level: Level = DEFAULT_LEVEL
) -> Response:
    """The covariates on the paths behind every forecast, and their vector autoregression."""
    request = CovariateRequest.of(simulation, horizon=horizon, level=level)
    return post_covariate_forecast(at, request)


@router.post("/models/{id}/covariate-forecast", response_model=CovariateForecast)
def post_covariate_forecast(
    at: ModelAt,
    body: Annotated[
        CovariateRequest, Body(examples=[{"scenario": [{"period": "2010-03", "spread": 4.5}]}])
    ],
) -> Response:
    """The same under a scenario: what the model fills in for the series that it leaves out."""
    return at.answer(covariate_forecast(at.model, body), seed=body.seed)
