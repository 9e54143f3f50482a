"""Scores and expected credit losses of the exposures in a request. Nothing is stored."""

from dataclasses import replace
from typing import Literal

from fastapi import Response

from creditcycle.risk.forecasts.exposures import Exposure
from creditcycle.risk.forecasts.scores import ScoreRequest, scores
from creditcycle.risk.provisions.credit_loss import CreditLossRequest, Loan, expected_credit_loss
from creditcycle_service.app.answers import wants_csv
from creditcycle_service.app.dependencies import Reading
from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.portfolio_requests import WithLoans, loans_body, request_of
from creditcycle_service.app.questions import ScenarioAssessment, Simulated
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, ModelTable, Period

router = api_router("scores")

_EXPOSURE = {"id": "loan-1", "rating": "BB", "ead": 250_000}
_LOAN = {**_EXPOSURE, "stage": 2, "maturity": 5, "effective_rate": 0.06, "amortisation": "annuity"}


class Explanation(Answer):
    """The parts of a PD, which add up to it."""

    through_the_cycle: float
    macro: float
    frailty: float
    industry: float
    lgd: float
    """From factors of the kind `lgd`, if the PD's terms name one."""
    covariates: float
    """From observed macro series and principal components."""
    contagion: float
    cell: float | None = None
    """From the cell's own deviation from the cycle, in a model that has such deviations."""


class ScoreFigures(Answer):
    id: str | int
    pd: float
    pd_se: float
    lgd: float | None
    lgd_se: float | None
    expected_loss: float | None
    """In money."""
    expected_loss_se: float | None


class Score(ScoreFigures):
    explanation: Explanation | None = None
    """With `explain`."""
    explanation_se: Explanation | None = None


class ScoreAtHorizon(ScoreFigures):
    horizon: int
    period: Period


class Scores(ModelTable[Score], Simulated):
    horizon: int
    period: Period
    term_structure: list[ScoreAtHorizon] | None = None
    """With `term_structure`. It is then what comes as CSV."""


class CreditLoss(Answer):
    """In money, discounted to today."""

    ecl: float
    """The one of the next two that the stage and the standard call for."""
    ecl_se: float
    ecl_12_month: float
    ecl_12_month_se: float
    ecl_lifetime: float
    ecl_lifetime_se: float


class LoanLoss(CreditLoss):
    id: str | int
    stage: int | None


class ScenarioLoss(CreditLoss):
    name: str
    weight: float
    scenario: ScenarioAssessment | None


class CreditLosses(ModelTable[LoanLoss], Simulated):
    standard: Literal["ifrs9", "cecl"]
    total: CreditLoss
    scenarios: list[ScenarioLoss] | None = None
    """The total under each of the request's `scenarios`."""


class ScoreBody(ScoreRequest):
    """It has either `exposures` or `portfolio`."""

    exposures: list[Exposure] | None = None
    """Rows with `ead` and the model's attributes, such as `rating`."""
    portfolio: str | None = None
    """A stored portfolio's id."""


class CreditLossBody(CreditLossRequest):
    """It has either `exposures` or `portfolio`."""

    exposures: list[Loan] | None = None
    """Rows with `ead` and the model's attributes, such as `rating`."""
    portfolio: str | None = None
    """A stored portfolio's id."""


@router.post(
    "/models/{id}/scores",
    response_model=Scores,
    openapi_extra=loans_body(ScoreBody, {"horizon": 12, "exposures": [_EXPOSURE]}),
)
def score_exposures(call: Reading, at: ModelAt, body: WithLoans) -> Response:
    """The PD, LGD and expected loss of up to 100,000 exposures: rows, a stored portfolio or a
    file. If any row is bad, the request is refused, and `errors` names the rows by id."""
    request = request_of(ScoreRequest, body, call)
    result = scores(at.model, request)
    if request.term_structure and wants_csv(at.request):
        result = replace(result, rows=result.details["term_structure"])
    return at.answer(result, seed=request.seed)


@router.post(
    "/models/{id}/expected-credit-loss",
    response_model=CreditLosses,
    openapi_extra=loans_body(CreditLossBody, {"exposures": [_LOAN]}),
)
def compute_expected_credit_loss(call: Reading, at: ModelAt, body: WithLoans) -> Response:
    """Twelve-month and lifetime expected credit loss under IFRS 9 or CECL, weighted over
    `scenarios` if there are any. The loans are rows, a stored portfolio or a file."""
    request = request_of(CreditLossRequest, body, call)
    return at.answer(expected_credit_loss(at.model, request), seed=request.seed)
