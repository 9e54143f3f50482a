"""Loss simulations and impulse responses: jobs on a model and a portfolio."""

from typing import Annotated, Any

from fastapi import Response
from pydantic import BeforeValidator, ConfigDict, Field

from creditcycle.risk import portfolio as losses
from creditcycle.risk.portfolio.simulation import Method
from creditcycle.simulation.forecast_inputs import Start
from creditcycle_service.app.dependencies import Writing
from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.portfolio_requests import Facility
from creditcycle_service.app.questions import Drawn, ScenarioAssessment
from creditcycle_service.app.results import add_result_route
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, Currency, Job, ModelJobResult, Name, Period
from creditcycle_service.store.objects import portfolio_of

router = api_router("losses")

_ROWS = [
    {"rating": "BB", "ead": 1000000, "count": 265},
    {"rating": "B", "ead": 500000, "count": 615},
]
_LOSSES: dict[str, Any] = {"portfolio": _ROWS, "horizons": [12, 36], "levels": [0.99]}
_IMPULSES: dict[str, Any] = {"portfolio": _ROWS, "horizon": 48}

NamedPortfolio = Annotated[
    str | list[dict[str, Any]],
    # The portfolio's reader checks the rows, by column. `Facility` only describes them.
    BeforeValidator(lambda given: given, json_schema_input_type=str | list[Facility]),
    Field(description="A stored portfolio's id, or its rows."),
]


class LossSimulationRequest(losses.LossRequest):
    model_config = ConfigDict(json_schema_extra={"examples": [_LOSSES]})

    portfolio: NamedPortfolio
    name: Name | None = None


class ImpulseResponseRequest(losses.ImpulseRequest):
    model_config = ConfigDict(json_schema_extra={"examples": [_IMPULSES]})

    portfolio: NamedPortfolio | None = None
    name: Name | None = None


class PortfolioRun(Drawn):
    name: str | None
    portfolio: str | None
    """Its id, if it is stored."""
    exposure: float | None
    currency: Currency = None
    seed: int
    start: Start | None


class Loss(Answer):
    """In money, from today to the end of `period`."""

    horizon: int
    period: Period
    level: float
    mean: float
    mean_se: float
    std: float
    std_se: float
    value_at_risk: float | None
    """The quantile of the loss, with the mean left in."""
    value_at_risk_se: float | None
    expected_shortfall: float | None
    expected_shortfall_se: float | None
    effective_tail_paths: float | None = None
    """Under the method `tail`: how many plain paths those beyond the level are worth."""


class Histogram(Answer):
    horizon: int
    edges: list[float]
    """One more than the counts. The bins are of one width, but the last may be wider."""
    counts: list[int]
    """Of paths. Under the method `tail` they are weighted, and rounded."""
    shares: list[float] | None = None
    """Each bin's probability."""


class Contribution(Answer):
    exposure: float
    expected_shortfall: float
    expected_shortfall_se: float


class SegmentContribution(Contribution):
    segment: str | None


class ObligorContribution(Contribution):
    obligor: str


class ShortfallContributions(Answer):
    horizon: int
    level: float
    segments: list[SegmentContribution]
    obligors: list[ObligorContribution] | None
    """The largest hundred. The file `contributions.csv` has them all."""


class LossDistribution(PortfolioRun, ModelJobResult[Loss]):
    obligors: int
    method: Method = "plain"
    effective_sample_size: float | None = None
    """Kish's, over all the paths. It speaks for the mean; the rows say what the tail has."""
    scenario: ScenarioAssessment | None
    histograms: list[Histogram]
    contributions: ShortfallContributions | None


class ImpulseResponse(Answer):
    factor: str
    horizon: int
    variable: str = Field(examples=["macro:gdp", "pd:rating=B", "lgd", "loss_mean", "loss_q90"])
    response: float
    response_se: float
    baseline: float
    """The variable without the shock."""


class ImpulseResponses(PortfolioRun, ModelJobResult[ImpulseResponse]):
    size: float


@router.post("/models/{id}/loss-simulations", status_code=202, response_model=Job)
def simulate_losses(change: Writing, at: ModelAt, body: LossSimulationRequest) -> Response:
    """Simulate a portfolio's loss. A bad row or request is refused at once. The result's `files`
    are the draws and every obligor's contribution to the expected shortfall."""
    losses.LossSimulation(at.model, portfolio_of(body.portfolio, change.unpack), body)
    return change.submit("loss-simulation", body, model=at, uses=stored_ids(body.portfolio))


@router.post("/models/{id}/impulse-responses", status_code=202, response_model=Job)
def simulate_impulse_responses(
    change: Writing, at: ModelAt, body: ImpulseResponseRequest
) -> Response:
    """Shock each factor, and follow the macro series, PDs, the LGD and a portfolio's losses."""
    portfolio = None if body.portfolio is None else portfolio_of(body.portfolio, change.unpack)
    losses.ImpulseResponses(at.model, portfolio, body)
    return change.submit("impulse-response", body, model=at, uses=stored_ids(body.portfolio))


def stored_ids(*inputs: NamedPortfolio | None) -> list[str]:
    return [each for each in inputs if isinstance(each, str)]


add_result_route(router, "loss-simulation", LossDistribution)
add_result_route(router, "impulse-response", ImpulseResponses)
