"""Forecasts of the model's own cells, and the scenarios that they can be made under."""

from typing import Annotated

from fastapi import Body, Query, Response
from pydantic import ConfigDict, Field

from creditcycle.errors import InputError
from creditcycle.risk.forecasts.cells import (
    ForecastRequest,
    TransitionMatrixRequest,
    forecast,
    transition_matrix,
)
from creditcycle.risk.requests import DEFAULT_LEVEL
from creditcycle.risk.stress import check_scenario
from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.questions import (
    Cell,
    Horizon,
    Integers,
    Level,
    ScenarioAssessment,
    Simulated,
    Simulating,
    Where,
    commas,
)
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, ModelTable, Period
from creditcycle_service.app.uploads import Uploaded, tables_body

router = api_router("forecasts")

_SCENARIO = [{"period": "2010-03", "unemployment": 2.5}, {"period": "2010-04", "unemployment": 3}]


class ForecastRow(Answer):
    horizon: int
    period: Period
    cell: Cell
    exposures: float | None
    """The cell's firms today."""
    pd: float
    """Of default by the end of `period`, migration included."""
    pd_se: float
    pd_lower: float
    """With `pd_upper`, the central `level` of the PD over factor paths."""
    pd_lower_se: float
    pd_upper: float
    pd_upper_se: float
    pd_median: float
    """Half the paths have a lower PD. `pd` is their mean, which bad years pull up."""
    pd_median_se: float
    lgd: float | None
    """Given default within the horizon."""
    lgd_se: float | None
    expected_loss_rate: float | None
    """`pd` × `lgd`."""
    expected_loss_rate_se: float | None


class Forecast(ModelTable[ForecastRow], Simulated):
    level: float


class TransitionRow(Answer):
    origin: str = Field(alias="from")
    to: str
    """A rating, or `D` for default."""
    probability: float
    probability_se: float
    probability_lower: float
    probability_lower_se: float
    probability_upper: float
    probability_upper_se: float


class TransitionMatrix(ModelTable[TransitionRow], Simulated):
    horizon: int
    period: Period
    level: float


class ScenarioRow(Answer):
    """Its other fields are the macro series."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, str | float | None]  # so that the rows fit `scenario` as they are

    period: Period


class ReadScenario(ModelTable[ScenarioRow]):
    scenario: ScenarioAssessment
    scenario_options: dict[str, bool]
    """Send these beside the rows, so that they are not transformed a second time."""


@router.get("/models/{id}/forecast", response_model=Forecast)
def get_forecast(
    at: ModelAt,
    simulation: Simulating,
    where: Where,
    horizons: Annotated[
        Integers | None, Query(description="In periods, as `1,12`. By default, one year.")
    ] = None,
    level: Level = DEFAULT_LEVEL,
) -> Response:
    """The cumulative PD, LGD and expected loss rate of each cell at each horizon."""
    request = ForecastRequest.of(simulation, where=where, horizons=commas(horizons), level=level)
    return post_forecast(at, request)


@router.post("/models/{id}/forecast", response_model=Forecast)
def post_forecast(
    at: ModelAt,
    body: Annotated[ForecastRequest, Body(examples=[{"horizons": [12], "scenario": _SCENARIO}])],
) -> Response:
    """The forecast from chosen factors, or under a scenario. Nothing is stored."""
    return at.answer(forecast(at.model, body), seed=body.seed)


@router.get("/models/{id}/transition-matrix", response_model=TransitionMatrix)
def get_transition_matrix(
    at: ModelAt,
    simulation: Simulating,
    where: Where,
    horizon: Horizon = None,
    level: Level = DEFAULT_LEVEL,
) -> Response:
    """Where firms of each rating will stand at the horizon."""
    request = TransitionMatrixRequest.of(simulation, where=where, horizon=horizon, level=level)
    return post_transition_matrix(at, request)


@router.post("/models/{id}/transition-matrix", response_model=TransitionMatrix)
def post_transition_matrix(
    at: ModelAt,
    body: Annotated[
        TransitionMatrixRequest, Body(examples=[{"horizon": 12, "start": {"period": "2009-01"}}])
    ],
) -> Response:
    """The transition matrix from chosen factors, or under a scenario. Nothing is stored."""
    return at.answer(transition_matrix(at.model, body), seed=body.seed)


@router.post(
    "/models/{id}/scenarios",
    response_model=ReadScenario,
    openapi_extra=tables_body("ReadOptions", {"tables": {"macro": _SCENARIO}}, ("macro",)),
)
def read_scenario(at: ModelAt, body: Uploaded) -> Response:
    """Read a scenario's file, in a part named `macro`, as the panel's macro files were read. The
    rows that come back can be sent as `scenario`. Nothing is stored."""
    if list(body.tables) != ["macro"]:
        raise InputError("Send the scenario as the table `macro`, and no other table.")
    result = check_scenario(at.model, body.tables["macro"], body.options)
    return at.answer(result, seed=0, scenario_options={"transformed": True})
