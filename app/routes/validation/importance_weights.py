"""The tail of a state-space model's importance weights."""

from typing import Annotated, Literal

from fastapi import Query, Response
from pydantic import Field

from creditcycle.validation.importance_weights import WeightsRequest, importance_weights
from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, ModelTable, Period

router = api_router("validation")


class OfSpan(Answer):
    first: Period = Field(alias="from")
    to: Period


class WeightsTest(OfSpan):
    test: Literal["monahan", "wald", "score", "likelihood_ratio"]
    shape: float
    """The inverse of the tail index. The weights have a variance where it is under ½."""
    statistic: float
    p_value: float
    """A small one says that they have none."""


class TailPoint(OfSpan):
    log_weight: float
    """Over the largest weight outside the tail."""
    log_share_above: float


class ImportanceWeights(ModelTable[WeightsTest]):
    draws: int
    tail: list[TailPoint]


@router.get("/models/{id}/importance-weights", response_model=ImportanceWeights)
def get_importance_weights(
    at: ModelAt,
    draws: Annotated[int | None, Query(description="By default, 100,000.")] = None,
    largest: Annotated[int | None, Query(description="In the tail. By default, 50.")] = None,
    seed: int = 0,
) -> Response:
    """Tests of whether the importance weights have a variance, and the points of their tail."""
    given = {"draws": draws, "largest": largest, "seed": seed}
    request = WeightsRequest.of({name: each for name, each in given.items() if each is not None})
    return at.answer(importance_weights(at.model, request), seed=seed)
