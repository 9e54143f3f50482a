"""A model's factors through time."""

from fastapi import Response

from creditcycle.model import FactorEstimate
from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, ModelTable, Period

router = api_router("models")


class FactorValue(Answer):
    period: Period
    factor: str
    """In a pool, it begins with the member's name and a slash."""
    value: float | None
    std_error: float | None


class Factors(ModelTable[FactorValue]):
    estimate: FactorEstimate


@router.get("/models/{id}/factors", response_model=Factors)
def get_factors(at: ModelAt, estimate: FactorEstimate | None = None) -> Response:
    """By default `predicted` for a score-driven model, which ends one period past the data, and
    `filtered` for a state-space model."""
    return at.answer(at.model.factors(estimate))
