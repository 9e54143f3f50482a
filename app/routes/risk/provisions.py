"""Provision runs: jobs on a model and a portfolio, which are kept until someone deletes them."""

from typing import Any, Literal

from fastapi import Response
from pydantic import ConfigDict, Field

from creditcycle.risk.provisions.request import ProvisionRequest
from creditcycle.risk.provisions.run import Provisioning
from creditcycle.risk.provisions.scenarios import Standard
from creditcycle.risk.provisions.staging import Staging
from creditcycle_service.app.dependencies import Writing
from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.questions import Drawn, ScenarioAssessment
from creditcycle_service.app.results import add_result_route, stored_result
from creditcycle_service.app.routes.risk.losses import NamedPortfolio, stored_ids
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, Currency, Job, ModelJobResult, Name, Period
from creditcycle_service.store.objects import portfolio_of

router = api_router("provisions")

LOANS = [{"id": "a", "rating": "B", "origination_rating": "BB", "ead": 250_000, "maturity": 5}]
_EXAMPLE: dict[str, Any] = {"portfolio": LOANS, "staging": {"relative": 3, "low_risk_pd": 0.003}}
_KIND = "provision-run"

Stage = Literal[1, 2, 3]


class ProvisionRunRequest(ProvisionRequest):
    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    portfolio: NamedPortfolio
    previous: str | None = None
    """An earlier run's job, from which to explain the movement."""
    name: Name | None = None


class Provision(Answer):
    loans: int
    drawn: float
    undrawn: float
    ead: float
    """What is drawn, and the undrawn amounts times their conversion factors."""
    ecl: float
    coverage: float | None
    """`ecl` over `ead`."""


class TotalProvision(Provision):
    ecl_se: float


class OpeningProvision(TotalProvision):
    last_period: Period


class StageProvision(Provision):
    stage: Stage


class SegmentProvision(Provision):
    segment: str | None


class ProvisionRow(StageProvision, SegmentProvision):
    """A segment's loans in one stage."""


class RuleProvision(StageProvision):
    rule: str
    """What placed these loans in their stage."""


class ScenarioProvision(Answer):
    """With the stages that the weighted scenarios gave."""

    name: str
    weight: float
    ecl: float
    ecl_se: float
    scenario: ScenarioAssessment | None


class ScenarioProvisionRow(Answer):
    scenario: str
    segment: str | None
    stage: Stage
    ecl: float


class Movement(Answer):
    cause: str
    change: float


class SegmentMovement(Movement):
    segment: str | None


class StageMove(Answer):
    from_: Stage | None = Field(alias="from")
    """Null for new loans."""
    to: Stage | None
    """Null for repaid loans."""
    loans: int
    ead_before: float
    ead: float
    ecl_before: float
    ecl: float


class ProvisionRun(Drawn, ModelJobResult[ProvisionRow]):
    name: str | None
    portfolio: str | None
    """Its id, if it is stored."""
    portfolio_hash: str
    currency: Currency = None
    previous: str | None
    standard: Standard
    staging: Staging
    seed: int
    total: TotalProvision
    stages: list[StageProvision]
    segments: list[SegmentProvision]
    rules: list[RuleProvision]
    scenarios: list[ScenarioProvision]
    by_scenario: list[ScenarioProvisionRow]
    opening: OpeningProvision | None
    """The total of `previous`. This and the next three are null without one."""
    movement: list[Movement] | None
    """In the order in which the causes are taken. It adds up to the change in the total."""
    movement_by_segment: list[SegmentMovement] | None
    stage_matrix: list[StageMove] | None


@router.post("/models/{id}/provision-runs", status_code=202, response_model=Job)
def run_provisions(change: Writing, at: ModelAt, body: ProvisionRunRequest) -> Response:
    """Stage a portfolio, provide for it, and explain the movement since `previous`. A bad row or
    request is refused at once. The result's `files` are `loans.csv`, the workbook `run.xlsx`, and
    `run.zip`, which holds all that is needed to repeat the run. It is kept until it is deleted."""
    if body.previous is not None:
        stored_result(change, _KIND, body.previous)
    Provisioning(at.model, portfolio_of(body.portfolio, change.unpack), body)
    uses = stored_ids(body.portfolio, body.previous)
    return change.submit(_KIND, body, model=at, uses=uses, kept=True)


add_result_route(router, _KIND, ProvisionRun)
