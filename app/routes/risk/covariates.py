"""A model's covariates: their history and their forecast."""

from typing import Annotated, Literal

from fastapi import Body, Response

from creditcycle.risk.forecasts.covariates import CovariateRequest, covariate_forecast, covariates
from creditcycle.risk.requests import DEFAULT_LEVEL
from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.questions import Drawn, Horizon, Level, Simulating
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, ModelTable, Period

router = api_router("indicators")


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


class CovariateForecast(ModelTable[CovariateForecastRow], Drawn):
    level: float
    autoregression: list[AutoregressionTerm]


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
