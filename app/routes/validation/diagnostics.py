"""A model's fitted values and one-step errors."""

from typing import Annotated, Any, Literal

from fastapi import Query, Response
from pydantic import Field

from creditcycle.validation.diagnosis import DiagnosticsRequest, diagnostics
from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, ModelTable, Period

router = api_router("validation")


class OfGroup(Answer):
    block: str
    by: str
    """An attribute, or `all` for all the block's cells together."""
    group: str


class OfSeries(OfGroup):
    variable: Literal["value", "defaults", "downgrades", "upgrades", "lgd", "log_odds"]


class SeriesTests(OfSeries):
    periods: int
    mean_error: float
    """Of the standardised errors: near 0 if the model is right."""
    rms_error: float
    """Near 1."""
    ljung_box: float | None
    ljung_box_df: int
    ljung_box_p_value: float | None
    pit_ljung_box_p_value: float | None
    """The same test on the transforms' normal scores, which also holds for rare events."""
    pit_distance: float | None
    """Kolmogorov and Smirnov's, from the uniform distribution."""
    pit_p_value: float | None


class OneStepError(OfSeries):
    period: Period
    realised: float
    predicted: float
    predicted_se: float
    std_dev: float
    error: float
    """(realised − predicted) / std_dev."""
    pit: float | None
    """The randomised probability integral transform."""


class Autocorrelation(OfSeries):
    lag: int
    data: float | None
    errors: float | None
    band: float
    """Independent errors stay within this 95% of the time."""


class PitBin(OfSeries):
    lower: float
    upper: float
    count: int


class FittedPd(OfGroup):
    period: Period
    exposures: float | None
    pd: float
    """For one period."""
    realised: float


class FittedTransition(Answer):
    period: Period
    start: str = Field(alias="from")
    to: str
    probability: float
    realised: float


class FittedLgd(Answer):
    period: Period
    cell: dict[str, Any] = Field(default_factory=dict)
    share: float
    """Of the sample's defaults that are of this kind."""
    mean: float
    alpha: float | None
    beta: float | None
    """Null for a pool, whose distribution is a mixture."""
    mass_at_0: float | None = None
    mass_at_1: float | None = None
    """Under `inflated_beta`, whose `alpha` and `beta` are those of the LGDs between the ends."""
    q05: float
    q25: float
    median: float
    q75: float
    q95: float


class Diagnostics(ModelTable[SeriesTests]):
    estimate: str
    """Of the factors behind `pds`, `transitions` and `lgds`."""
    errors: list[OneStepError]
    correlograms: list[Autocorrelation]
    pit_histograms: list[PitBin]
    pds: list[FittedPd]
    transitions: list[FittedTransition]
    lgds: list[FittedLgd]


@router.get("/models/{id}/diagnostics", response_model=Diagnostics)
def get_diagnostics(
    at: ModelAt,
    first: Annotated[str | None, Query(alias="from")] = None,
    to: str | None = None,
    by: Annotated[list[str] | None, Query(description="Attributes to split the cells by.")] = None,
    group: Annotated[list[str] | None, Query(description="Only these levels.")] = None,
    lags: Annotated[int | None, Query(description="By default, two years.")] = None,
    seed: int = 0,
) -> Response:
    """Tests of each series of one-step prediction errors; those errors, their correlograms and
    their transforms; and the fitted PDs, transition probabilities and LGD distributions."""
    chosen = {"from": first, "to": to, "by": by or (), "group": group or ()}
    request = DiagnosticsRequest.of(chosen, lags=lags, seed=seed)
    return at.answer(diagnostics(at.model, request), seed=seed)
