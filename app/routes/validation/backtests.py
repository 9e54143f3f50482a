"""Backtests of forecasts of the default rate."""

from typing import Any, Literal

from fastapi import Response
from pydantic import ConfigDict, Field

from creditcycle.validation.backtests import Backtest, BacktestRequest
from creditcycle_service.app.dependencies import Writing
from creditcycle_service.app.results import add_result_route
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, Job, JobResult, Period

router = api_router("validation")

_EXAMPLE: dict[str, Any] = {
    "panel": "panel_8c1d5e7f20b94a63d0aa",
    "specs": {"frailty": {"engine": "state_space", "factors": {"frailty": 1}}},
    "origins": {"from": "2000-Q4", "to": "2017-Q4", "step": 4},
    "horizon": 4,
    "benchmark": "last_rate",
}


class BacktestBody(BacktestRequest):
    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    panel: str


class Accuracy(Answer):
    """Averages are null for a model that lacks one of the forecasts."""

    model: str
    mae: float | None
    mae_se: float | None
    """Each `_se` is the error that comes from simulating."""
    rmse: float | None
    rmse_se: float | None
    log_score: float | None
    """The mean log-probability of the outcomes. Higher is better."""
    log_score_se: float | None
    coverage: float | None
    """The share of outcomes inside the central intervals."""
    bias: float | None
    """Forecast less outcome."""
    relative_mae: float | None
    """Over the benchmark's, on the forecasts that both have."""
    relative_rmse: float | None
    log_score_gain: float | None
    """Over the benchmark."""
    median_mae: float | None = None
    """The mean absolute error of the median. A result stored by an earlier release lacks it."""
    crps: float | None = None
    """The continuous ranked probability score, in the rate's unit. Lower is better."""
    relative_median_mae: float | None = None
    relative_crps: float | None = None


class OriginAccuracy(Accuracy):
    origin: Period
    by: str
    """`all` for the rate of all firms; else the average over this grouping's groups."""


class TestedAccuracy(Accuracy):
    origins: int
    dm_statistic: float | None
    """Diebold-Mariano on absolute errors. It is negative where the model beats the benchmark."""
    dm_p_value: float | None


class TotalAccuracy(TestedAccuracy):
    failed: int
    unconverged: int
    """At how many origins the fit failed, or did not converge."""


class GroupingAccuracy(TestedAccuracy):
    by: str


class GroupAccuracy(GroupingAccuracy):
    group: str


class AccuracyTest(Answer):
    model: str
    by: str
    benchmark: str
    loss: Literal["absolute_error", "squared_error", "log_score"]
    origins: int
    statistic: float | None
    p_value: float | None


class RateForecast(Answer):
    model: str
    origin: Period
    by: str
    group: str
    forecast: float
    forecast_se: float
    lower: float
    upper: float
    realised: float | None
    firms: float | None
    """At the origin. Null for rates and EDFs."""
    covered: bool | None
    log_score: float | None
    log_score_se: float | None
    median: float | None = None
    """Of the observed rate. A built-in benchmark's is its `forecast`."""
    pit: float | None = None
    """The forecast's probability of less than the outcome."""
    crps: float | None = None


class Calibration(Answer):
    """Small p-values say that the PD is too low."""

    model: str
    grade: str
    firms: float | None
    defaults: float | None
    pd: float
    default_rate: float
    jeffreys_p_value: float | None
    """Null for rates and EDFs, as are `firms` and `defaults`."""
    factor_p_value: float
    """Allows for the factors that the defaults share."""


class PooledCalibration(Calibration):
    origins: int


class OriginCalibration(Calibration):
    origin: Period


class Refit(Answer):
    model: str
    origin: Period
    status: Literal["converged", "not_converged", "failed"]
    log_likelihood: float | None
    warnings: list[str]
    error: str | None
    choices: list[str] = Field(default_factory=list)
    """What a preset chose at this origin."""


class BacktestResult(JobResult[TotalAccuracy]):
    panel: str
    table: str
    """Whose default rates are forecast."""
    origins: list[Period]
    horizon: int
    benchmark: str
    level: float
    conditional: bool = False
    paths: int
    seed: int
    by_origin: list[OriginAccuracy]
    by_grouping: list[GroupingAccuracy]
    by_group: list[GroupAccuracy]
    diebold_mariano: list[AccuracyTest]
    forecasts: list[RateForecast]
    calibration: list[PooledCalibration]
    calibration_by_origin: list[OriginCalibration]
    fits: list[Refit]


@router.post("/backtests", status_code=202, response_model=Job)
def create_backtest(change: Writing, body: BacktestBody) -> Response:
    """Refit each spec at each origin on what was known then, and score its forecast of the default
    rate over the horizon beside those of `long_run_mean` and `last_rate`."""
    Backtest(change.panel(body.panel), body)
    return change.submit("backtest", body, uses=[body.panel])


add_result_route(router, "backtest", BacktestResult)
