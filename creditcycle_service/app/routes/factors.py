"""A model's factors through time."""

from typing import Literal

from fastapi import Response

from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, ModelTable, Period

router = api_router("models")

Estimate = Literal["predicted", "filtered", "smoothed"]


class FactorValue(Answer):
    period: Period
    factor: str
    value: float | None
    std_error: float | None


class Factors(ModelTable[FactorValue]):
    estimate: Estimate


@router.get("/models/{id}/factors", response_model=Factors)
def get_factors(
    at: ModelAt,
    estimate: Estimate | None = None,
) -> Response:
    """By default `predicted` for a score-driven model, which ends one period past the data, and
    `filtered` for a state-space model."""
    return at.answer(at.model.factors(estimate))
