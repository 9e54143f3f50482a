"""Indicators of systemic risk for a selection of cells."""

from typing import Annotated, Literal

from fastapi import Body, Query, Response

from creditcycle.model import FactorEstimate
from creditcycle.risk.systemic.indicators import (
    DEFAULT_BSI_FIRMS,
    DEFAULT_THRESHOLD,
    IndicatorRequest,
    indicators,
)
from creditcycle.risk.systemic.joint_failure import JointFailureRequest, joint_failure
from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.questions import (
    Cell,
    Estimate,
    Numbers,
    Simulated,
    Simulating,
    Where,
    commas,
)
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, ModelTable, Period

router = api_router("indicators")


class IndicatorRow(Answer):
    period: Period
    cell: Cell | None = None
    """With `by`: the level that the row is for."""
    exposures: float | None
    """The selection's firms."""
    failure_rate: float | None
    """The exposure-weighted default probability for the period."""
    annual_failure_rate: float | None
    """The same over a year at that level of stress."""
    joint_failure: float | None
    """The probability that at least the share `threshold` of the firms fail in such a year."""
    sri: float | None
    """The systemic risk indicator: where the factors stand in their distribution, from 0 to 1."""
    regime: Literal["exuberance", "normal", "crisis"] | None
    bsi: float | None
    """The failures expected among `bsi_firms` firms in such a year, given at least one."""
    deviation: float | None
    """How far credit conditions lie from the macro fundamentals, in standard deviations."""
    cbi: float | None
    """The absolute value of `deviation`."""
    warning: bool | None
    """Whether `cbi` is over 1."""
    warning_in_all: bool | None = None
    """With `by`: whether every level has the warning in this period."""


class Indicators(ModelTable[IndicatorRow]):
    estimate: FactorEstimate
    threshold: float
    variance_shares: dict[str, float] | None
    """Of the selection's latest signal, by kind of factor."""
    variance_shares_by: dict[str, dict[str, float] | None] | None = None
    """With `by`: the same for each level."""
    attributes: dict[str, list[str]]
    """The levels that `where` and `by` can choose among."""


class JointFailureRow(Answer):
    period: Period
    threshold: float
    probability: float | None


class IntegratedFailure(JointFailureRow):
    probability_se: float


class JointFailure(ModelTable[JointFailureRow], Simulated):
    estimate: FactorEstimate
    integrated: list[IntegratedFailure] | None
    """For the coming year, which ends in `period`, over the paths of the factors."""


@router.get("/models/{id}/indicators", response_model=Indicators)
def get_indicators(
    at: ModelAt,
    where: Where,
    by: Annotated[
        str | None,
        Query(description="A text attribute such as `region`, to give rows for each level."),
    ] = None,
    threshold: Annotated[float, Query(gt=0, le=1)] = DEFAULT_THRESHOLD,
    bsi_firms: Annotated[int, Query(ge=1)] = DEFAULT_BSI_FIRMS,
    estimate: Estimate = None,
) -> Response:
    """The five indicators through time. `predicted` ones end one period past the data."""
    options = {"by": by, "threshold": threshold, "bsi_firms": bsi_firms, "estimate": estimate}
    return at.answer(indicators(at.model, IndicatorRequest.of(options, where=where)))


@router.get("/models/{id}/joint-failure", response_model=JointFailure)
def get_joint_failure(
    at: ModelAt,
    simulation: Simulating,
    where: Where,
    thresholds: Annotated[
        Numbers | None,
        Query(description="Shares of the firms. By default `0.001,0.005,0.01,0.02`."),
    ] = None,
    estimate: Estimate = None,
) -> Response:
    """The probability that at least a share of the firms fail within a year: in each period at that
    period's stress, and for the coming year over the paths of the factors."""
    shares = {"thresholds": commas(thresholds)} if thresholds else {}
    request = JointFailureRequest.of(simulation, where=where, estimate=estimate, **shares)
    return post_joint_failure(at, request)


@router.post("/models/{id}/joint-failure", response_model=JointFailure)
def post_joint_failure(
    at: ModelAt,
    body: Annotated[
        JointFailureRequest, Body(examples=[{"thresholds": [0.02], "start": {"period": "2009-01"}}])
    ],
) -> Response:
    """The same, with `integrated` from chosen factors or under a scenario. Nothing is stored."""
    return at.answer(joint_failure(at.model, body), seed=body.seed)
