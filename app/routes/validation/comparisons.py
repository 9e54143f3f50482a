"""Comparisons of specs by their likelihoods."""

from typing import Any

from fastapi import Response
from pydantic import ConfigDict

from creditcycle.validation.comparisons import Comparison, ComparisonRequest
from creditcycle_service.app.dependencies import Writing
from creditcycle_service.app.results import add_result_route
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, Job, JobResult

router = api_router("validation")

_EXAMPLE: dict[str, Any] = {
    "panel": "panel_8c1d5e7f20b94a63d0aa",
    "grid": {
        "spec": {"engine": "score_driven"},
        "factors": {"macro": [3, 4], "frailty": [0, 1, 2]},
    },
}


class ComparisonBody(ComparisonRequest):
    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    panel: str


class ComparedModel(Answer):
    model: str
    """The spec's name."""
    id: str | None
    """Of the stored model; null if its fit failed."""
    engine: str
    log_likelihood: float | None
    log_likelihood_se: float | None
    """Null unless the likelihood is simulated."""
    aic: float | None
    bic: float | None
    delta_aic: float | None
    """How far above the best of the converged fits."""
    delta_bic: float | None
    free_parameters: int
    converged: bool
    warnings: list[str]
    """The codes of the model's warnings."""
    error: str | None


class RatioTest(Answer):
    restricted: str
    unrestricted: str
    restricted_log_likelihood: float
    unrestricted_log_likelihood: float
    statistic: float
    df: int
    p_value: float | None
    on_bound: bool
    """Whether the null lies on a bound, where the statistic is not chi-squared."""
    caution: str | None


class BestModels(Answer):
    aic: str | None
    bic: str | None


class ComparedModels(JobResult[ComparedModel]):
    panel: str
    best: BestModels
    tests: list[RatioTest]
    """A likelihood-ratio test for each nested pair."""


@router.post("/comparisons", status_code=202, response_model=Job)
def create_comparison(change: Writing, body: ComparisonBody) -> Response:
    """Fit and store `specs`, a `grid` of factor counts, or both, and compare their likelihoods.
    Specs whose likelihoods are of different data are refused at once."""
    Comparison(change.panel(body.panel), body)
    return change.submit("comparison", body, uses=[body.panel])


add_result_route(router, "comparison", ComparedModels)
