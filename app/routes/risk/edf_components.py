"""The principal components of a model's EDFs."""

from fastapi import Response

from creditcycle.risk.systemic.edf_components import EdfComponentRequest, edf_components
from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.questions import Where
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, ModelTable, Period

router = api_router("indicators")


class EdfComponentRow(Answer):
    period: Period
    component: str
    value: float | None
    """It has unit variance."""


class EdfShare(Answer):
    component: str
    share: float
    """Of the variance of the firms' standardised log-odds."""
    cumulative_share: float
    eigenvalue: float


class FirmLoading(Answer):
    firm: str
    component: str
    loading: float


class EdfComponents(ModelTable[EdfComponentRow]):
    components: list[EdfShare]
    loadings: list[FirmLoading]


@router.get("/models/{id}/edf-components", response_model=EdfComponents)
def get_edf_components(at: ModelAt, where: Where, components: int = 1) -> Response:
    """The principal components of the selected firms' EDFs through time."""
    request = EdfComponentRequest.of(where=where, components=components)
    return at.answer(edf_components(at.model, request))
