"""Forecasts for the model's cells, its covariates and single exposures."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from creditcycle.api.keywords import REQUIRED, Fields, Scenario, Where, keywords_into_request
from creditcycle.data import ReadOptions, Source, Sources
from creditcycle.data.tapes.portfolio import Portfolio, PortfolioOptions
from creditcycle.model import Model
from creditcycle.records import Result
from creditcycle.risk import stress
from creditcycle.risk.forecasts import cells, macro
from creditcycle.risk.forecasts import covariates as covariate_paths
from creditcycle.risk.forecasts import draws as path_draws
from creditcycle.risk.forecasts import scores as scoring
from creditcycle.risk.forecasts.cells import ForecastRequest, TransitionMatrixRequest
from creditcycle.risk.forecasts.covariates import CovariateRequest
from creditcycle.risk.forecasts.draws import DrawsRequest
from creditcycle.risk.forecasts.macro import MacroForecastRequest
from creditcycle.risk.forecasts.scores import ScoreRequest
from creditcycle.risk.provisions import credit_loss
from creditcycle.risk.provisions.credit_loss import CreditLossRequest
from creditcycle.risk.provisions.scenarios import WeightedScenario
from creditcycle.simulation.forecast_inputs import Start
from creditcycle.spec.fields import Parameters


@keywords_into_request
def forecast(
    model: Model,
    request: ForecastRequest | Fields | None = None,
    /,
    *,
    horizons: Sequence[int] | None = None,
    where: Where = {},
    level: float = 0.9,
    start: Start | Fields | None = None,
    scenario: Scenario | None = None,
    scenario_options: ReadOptions | Fields | None = None,
    paths: int = 10_000,
    seed: int = 0,
    parameters: Parameters | None = None,
) -> Result:
    """Forecast each cell's PD and LGD.

    For each horizon and cell: the cumulative `pd` with its band, the `lgd` given default within the
    horizon, and their product, `expected_loss_rate`.

    Example:
        >>> result = cc.forecast(model, horizons=[12, 24], where={"rating": "BB"})
        >>> result.rows["horizon"].tolist()
        [12, 24]
    """
    return cells.forecast(model, ForecastRequest.of(request))


@keywords_into_request
def draws(
    model: Model,
    request: DrawsRequest | Fields | None = None,
    /,
    *,
    horizons: Sequence[int] | None = None,
    where: Where = {},
    start: Start | Fields | None = None,
    scenario: Scenario | None = None,
    scenario_options: ReadOptions | Fields | None = None,
    paths: int = 10_000,
    seed: int = 0,
    parameters: Parameters | None = None,
) -> Result:
    """The paths behind the forecast with the same options, for a bank's own engines.

    For each `path`, horizon and cell: the cumulative `pd`, the `lgd` given default within the
    horizon, their product `expected_loss_rate`, and the `factors.*` of that period. Paths are
    equally likely. A pool's rows name their `member`, and those with uncertain parameters their
    `parameter_draw`. Paths × horizons × cells may be at most 1,200,000 rows.

    Example:
        >>> rows = cc.draws(model, horizons=[6, 12], where={"rating": "B"}, paths=1000).rows
        >>> rows.pivot(index="path", columns="horizon", values="pd").shape
        (1000, 2)
    """
    return path_draws.draws(model, DrawsRequest.of(request))


@keywords_into_request
def transition_matrix(
    model: Model,
    request: TransitionMatrixRequest | Fields | None = None,
    /,
    *,
    horizon: int | None = None,
    where: Where = {},
    level: float = 0.9,
    start: Start | Fields | None = None,
    scenario: Scenario | None = None,
    scenario_options: ReadOptions | Fields | None = None,
    paths: int = 10_000,
    seed: int = 0,
    parameters: Parameters | None = None,
) -> Result:
    """Where firms of each rating will stand at a horizon.

    Rows of `from`, `to` and `probability`. Cells that differ in other attributes than the rating
    are weighted by their firms.

    Example:
        >>> rows = cc.transition_matrix(model, horizon=12).rows
        >>> matrix = rows.pivot(index="from", columns="to", values="probability")
    """
    return cells.transition_matrix(model, TransitionMatrixRequest.of(request))


@keywords_into_request
def scores(
    model: Model,
    request: ScoreRequest | Fields | None = None,
    /,
    *,
    exposures: Portfolio | Source = REQUIRED,
    exposure_options: PortfolioOptions | Fields | None = None,
    horizon: int | None = None,
    term_structure: bool = False,
    explain: bool = False,
    start: Start | Fields | None = None,
    scenario: Scenario | None = None,
    scenario_options: ReadOptions | Fields | None = None,
    paths: int = 10_000,
    seed: int = 0,
    parameters: Parameters | None = None,
) -> Result:
    """Each exposure's PD, LGD and expected loss.

    Rows of `id`, `pd`, `lgd` and `expected_loss` in money, in the order of the `exposures`.

    Example:
        >>> loans = [{"id": "loan 1", "rating": "BB", "ead": 1e6}]
        >>> cc.scores(model, exposures=loans, horizon=12).rows["id"].tolist()
        ['loan 1']
    """
    return scoring.scores(model, ScoreRequest.of(request))


@keywords_into_request
def expected_credit_loss(
    model: Model,
    request: CreditLossRequest | Fields | None = None,
    /,
    *,
    exposures: Portfolio | Source = REQUIRED,
    exposure_options: PortfolioOptions | Fields | None = None,
    standard: Literal["ifrs9", "cecl"] = "ifrs9",
    scenarios: Sequence[WeightedScenario | Fields] = (),
    start: Start | Fields | None = None,
    scenario: Scenario | None = None,
    scenario_options: ReadOptions | Fields | None = None,
    paths: int = 10_000,
    seed: int = 0,
    parameters: Parameters | None = None,
) -> Result:
    """Each exposure's provision under IFRS 9 or CECL.

    An exposure also has a `maturity` and, under IFRS 9, a `stage`. Rows of `id`, `stage`,
    `ecl_12_month`, `ecl_lifetime` and the one that applies, `ecl`. The details have their `total`,
    and that under each of the `scenarios`.

    Example:
        >>> loans = [{"rating": "B", "ead": 1e6, "maturity": 2, "stage": 2}]
        >>> total = cc.expected_credit_loss(model, exposures=loans).details["total"]
    """
    return credit_loss.expected_credit_loss(model, CreditLossRequest.of(request))


def covariates(model: Model) -> Result:
    """The macro series, principal components and contagion in the model's terms, through time.

    Rows of `period`, `covariate`, `source` and `value`. The details have the `components` with
    their shares of variance, their `loadings`, and the `contagion` regressions.

    Example:
        >>> components = cc.covariates(model).details["components"]
    """
    return replace(covariate_paths.covariates(model), kind="covariates")


@keywords_into_request
def covariate_forecast(
    model: Model,
    request: CovariateRequest | Fields | None = None,
    /,
    *,
    horizon: int | None = None,
    level: float = 0.9,
    start: Start | Fields | None = None,
    scenario: Scenario | None = None,
    scenario_options: ReadOptions | Fields | None = None,
    paths: int = 10_000,
    seed: int = 0,
    parameters: Parameters | None = None,
) -> Result:
    """Forecast the covariates, on the paths behind every other forecast.

    Rows of `horizon`, `period`, `covariate`, `source` and `value` with its band. The detail
    `autoregression` has the VAR's coefficients.

    Example:
        >>> result = cc.covariate_forecast(model, horizon=6, level=0.8)
    """
    return covariate_paths.covariate_forecast(model, CovariateRequest.of(request))


@keywords_into_request
def macro_forecast(
    model: Model,
    request: MacroForecastRequest | Fields | None = None,
    /,
    *,
    horizon: int | None = None,
    level: float = 0.9,
    start: Start | Fields | None = None,
    scenario: Scenario | None = None,
    scenario_options: ReadOptions | Fields | None = None,
    paths: int = 10_000,
    seed: int = 0,
    parameters: Parameters | None = None,
) -> Result:
    """Forecast the series that the macro factors explain, in the panel's units.

    Rows of `horizon`, `period`, `series` and `value` with its band, in the periods when the series
    is due. `given` marks a scenario's own values.

    Example:
        >>> result = cc.macro_forecast(model, horizon=6, level=0.8)
    """
    return macro.macro_forecast(model, MacroForecastRequest.of(request))


def check_scenario(
    model: Model, source: Sources, options: ReadOptions | Fields | None = None
) -> Result:
    """A scenario as tidy rows of the macro table.

    The detail `scenario` says how far it lies from the sample, and how the PD responds over its
    length.

    Arguments:
        source: A file, a data frame or a list of rows, from the period after the model's last.
        options: How to read it, as for a panel's files.

    Example:
        >>> result = cc.check_scenario(model, [{"period": "2026-01", "spread": 2.0}])
        >>> result.details["scenario"]["last_period"]
        '2026-01'
    """
    return replace(stress.check_scenario(model, source, options), kind="check_scenario")
