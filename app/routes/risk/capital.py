"""Regulatory capital, which is answered at once, and projections, which are jobs."""

from typing import Any, Literal

from fastapi import Response
from pydantic import ConfigDict

from creditcycle.data.tapes.terms import AssetClass
from creditcycle.risk.capital import projections
from creditcycle.risk.capital.regulatory import CapitalExposure, CapitalRequest, regulatory_capital
from creditcycle.risk.provisions.scenarios import Standard
from creditcycle_service.app.dependencies import Reading, Writing
from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.portfolio_requests import WithLoans, loans_body, request_of
from creditcycle_service.app.questions import Drawn, Simulated
from creditcycle_service.app.results import add_result_route
from creditcycle_service.app.routes.risk.losses import NamedPortfolio, stored_ids
from creditcycle_service.app.routes.risk.provisions import LOANS
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import (
    Answer,
    Currency,
    Job,
    ModelJobResult,
    ModelTable,
    Name,
    Period,
)
from creditcycle_service.store.objects import portfolio_of

router = api_router("capital")

_EXPOSURE = {"id": "a", "pd": 0.01, "lgd": 0.45, "maturity": 2.5, "ead": 250_000}
_PROJECTION: dict[str, Any] = {"portfolio": LOANS, "horizon": 36}


class CapitalBody(CapitalRequest):
    """It has either `exposures` or `portfolio`."""

    exposures: list[CapitalExposure] | None = None
    """Rows with `ead` and the model's attributes, such as `rating`."""
    portfolio: str | None = None
    """A stored portfolio's id."""


class Capital(Answer):
    ead: float
    risk_weight: float | None
    """As a fraction."""
    rwa: float
    capital: float
    """8% of `rwa`."""
    expected_loss: float


class ClassCapital(Capital):
    asset_class: AssetClass


class SegmentCapital(Capital):
    segment: str | None


class ExposureCapital(ClassCapital):
    id: str | int
    pd: float
    """Through the cycle, over one year, after any floor."""
    lgd: float
    maturity: float | None
    """In years, from 1 to 5. Null where the formula takes none."""
    correlation: float


class CapitalStep(Answer):
    """The performing loans' 99.9% loss, after one more of Basel's assumptions is dropped."""

    step: Literal["basel", "one_year", "correlation", "cycle", "concentration"]
    loss: float | None
    loss_se: float | None
    expected_loss: float
    capital: float | None
    """`loss` less `expected_loss`."""
    change: float | None
    """In `loss`, from the step before."""


class RegulatoryCapital(ModelTable[ExposureCapital], Drawn):
    total: Capital
    asset_classes: list[ClassCapital]
    segments: list[SegmentCapital]
    comparison: list[CapitalStep] | None


class ProjectionRequest(projections.ProjectionRequest):
    model_config = ConfigDict(json_schema_extra={"examples": [_PROJECTION]})

    portfolio: NamedPortfolio
    name: Name | None = None


class Balances(Answer):
    performing: float
    defaulted: float
    provisions: float
    """For performing and defaulted loans together."""
    provisions_lifetime: float
    """The same, if every performing loan were in stage 2."""
    rwa: float


class ProjectedPeriod(Balances):
    """Expected balances at the period's end, and flows within it."""

    horizon: int
    period: Period
    new_defaults: float
    losses: float
    """On the new defaults."""
    impairment: float
    """The change in `provisions`."""


class Projection(Simulated, ModelJobResult[ProjectedPeriod]):
    name: str | None
    portfolio: str | None
    """Its id, if it is stored."""
    currency: Currency = None
    standard: Standard
    balance_sheet: Literal["constant", "run_off"]
    seed: int
    opening: Balances


@router.post(
    "/models/{id}/regulatory-capital",
    response_model=RegulatoryCapital,
    openapi_extra=loans_body(CapitalBody, {"exposures": [_EXPOSURE]}),
)
def compute_regulatory_capital(call: Reading, at: ModelAt, body: WithLoans) -> Response:
    """Risk weights by Basel's IRB formulas, from through-the-cycle PDs, beside the model's own
    99.9% loss. The loans are rows, a stored portfolio or a file."""
    request = request_of(CapitalRequest, body, call)
    return at.answer(regulatory_capital(at.model, request), seed=request.seed)


@router.post("/models/{id}/projections", status_code=202, response_model=Job)
def project_portfolio(change: Writing, at: ModelAt, body: ProjectionRequest) -> Response:
    """A portfolio's balances, losses, provisions and risk-weighted assets under a scenario, period
    by period. A bad row or request is refused at once."""
    projections.Projection(at.model, portfolio_of(body.portfolio, change.unpack), body)
    return change.submit("projection", body, model=at, uses=stored_ids(body.portfolio))


add_result_route(router, "projection", Projection)
