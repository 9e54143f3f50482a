"""Reverse stress tests: jobs on a model, a portfolio and a loss."""

from typing import Any, Literal

from fastapi import Response
from pydantic import ConfigDict, Field

from creditcycle.risk import reverse_stress
from creditcycle_service.app.dependencies import Writing
from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.questions import Drawn
from creditcycle_service.app.results import add_result_route
from creditcycle_service.app.routes.risk.losses import NamedPortfolio, stored_ids
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, Currency, Job, ModelJobResult, Name, Period
from creditcycle_service.store.objects import portfolio_of

router = api_router("losses")

_EXAMPLE: dict[str, Any] = {
    "portfolio": [{"rating": "B", "ead": 500000, "count": 600}],
    "horizon": 12,
    "loss": 2e7,
}


class ReverseStressTestRequest(reverse_stress.ReverseStressRequest):
    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    portfolio: NamedPortfolio
    name: Name | None = None


class TypicalValue(Answer):
    """A macro series, in the panel's units, or a factor."""

    horizon: int
    period: Period
    kind: Literal["macro", "factor"]
    variable: str
    """In a pool, a factor's name begins with its member's and a slash."""
    value: float
    """Its mean on the paths that reach the loss."""
    value_se: float
    baseline: float
    """Its mean on all paths."""
    episode: float | None
    """Its value at this point of the nearest episode."""


class LossSource(Answer):
    source: str = Field(examples=["expected_loss", "macro", "frailty", "idiosyncratic"])
    loss: float
    """These add up to `mean_loss`."""
    loss_se: float
    share: float | None
    """Of what `mean_loss` has above the expected loss."""


class Episode(Answer):
    first_period: Period
    last_period: Period
    distance: float
    """From the typical paths, in the sample's standard deviations."""


class MemberInTail(Answer):
    name: str
    weight: float
    share: float
    """Of the probability of the loss."""


class ReverseStressTest(Drawn, ModelJobResult[TypicalValue]):
    name: str | None
    portfolio: str | None
    """Its id, if it is stored."""
    exposure: float
    currency: Currency = None
    seed: int
    horizon: int
    period: Period
    loss: float
    probability: float
    """Of losing `loss` or more by the end of `period`."""
    probability_se: float
    effective_tail_paths: float
    """How many plain paths those that reach the loss are worth."""
    mean_loss: float | None
    """On the paths that reach the loss."""
    frailty_share: float | None
    sources: list[LossSource] | None
    scenario: list[dict[str, str | float]] | None
    """The typical macro path, as the other routes take it."""
    episode: Episode | None
    members: list[MemberInTail] | None


@router.post("/models/{id}/reverse-stress-tests", status_code=202, response_model=Job)
def run_reverse_stress_test(
    change: Writing, at: ModelAt, body: ReverseStressTestRequest
) -> Response:
    """How likely a portfolio is to lose so much, and what would lead to it."""
    reverse_stress.ReverseStressTest(at.model, portfolio_of(body.portfolio, change.unpack), body)
    return change.submit("reverse-stress-test", body, model=at, uses=stored_ids(body.portfolio))


add_result_route(router, "reverse-stress-test", ReverseStressTest)
