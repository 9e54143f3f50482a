"""The forecast of the macro block's series."""

from typing import Annotated

from fastapi import Body, Response

from creditcycle.risk.forecasts.macro import MacroForecastRequest, macro_forecast
from creditcycle.risk.requests import DEFAULT_LEVEL
from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.questions import Drawn, Horizon, Level, Simulating
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, ModelTable, Period

router = api_router("forecasts")
_EXAMPLE = {"scenario": [{"period": "2010-03", "spread": 4.5}]}


class MacroForecastRow(Answer):
    horizon: int
    period: Period
    series: str
    value: float
    """The mean, in the panel's units."""
    value_se: float
    value_lower: float
    value_lower_se: float
    value_upper: float
    value_upper_se: float
    given: bool
    """Whether it is the scenario's own."""


class MacroForecast(ModelTable[MacroForecastRow], Drawn):
    level: float


@router.get("/models/{id}/macro-forecast", response_model=MacroForecast)
def get_macro_forecast(
    at: ModelAt, simulation: Simulating, horizon: Horizon = None, level: Level = DEFAULT_LEVEL
) -> Response:
    """The series that the macro factors explain, with their bands."""
    request = MacroForecastRequest.of(simulation, horizon=horizon, level=level)
    return post_macro_forecast(at, request)


@router.post("/models/{id}/macro-forecast", response_model=MacroForecast)
def post_macro_forecast(
    at: ModelAt, body: Annotated[MacroForecastRequest, Body(examples=[_EXAMPLE])]
) -> Response:
    """The same under a scenario, or from another start."""
    return at.answer(macro_forecast(at.model, body), seed=body.seed)
