"""The paths behind a forecast, as a download."""

from dataclasses import replace
from typing import Annotated, Any

from fastapi import Body, Query, Response

from creditcycle.risk.forecasts.draws import DrawsRequest, draws
from creditcycle_service import rendering
from creditcycle_service.app.answers import CSV, PARQUET, parquet_answer, preferred
from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.questions import Cell, Integers, Simulated, Simulating, Where, commas
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, ModelTable, Period

router = api_router("forecasts")

_FORMATS: dict[int | str, dict[str, Any]] = {200: {"content": {CSV: {}, PARQUET: {}}}}
_EXAMPLE = {"horizons": [6, 12], "paths": 1000, "seed": 7}

WithRows = Annotated[
    bool, Query(description="False leaves the rows out, to read the warnings that go with a file.")
]


class Draw(Answer):
    path: int
    """From 1. Paths are equally likely."""
    member: str | None = None
    """In a pool: the member that made the path."""
    parameter_draw: int | None = None
    """Where the parameters are `uncertain`: which of the member's draws the path has, from 1."""
    horizon: int
    period: Period
    cell: Cell
    pd: float
    """On this path: of default by the end of `period`, migration included."""
    lgd: float | None
    """On this path, given default within the horizon."""
    expected_loss_rate: float | None
    """`pd` × `lgd`."""
    factors: dict[str, float | None] | None = None
    """In `period`, named as in `/factors`. Those of a pool's other members are null."""


class PathDraws(ModelTable[Draw], Simulated):
    pass


@router.get("/models/{id}/draws", response_model=PathDraws, responses=_FORMATS)
def get_draws(
    at: ModelAt,
    simulation: Simulating,
    where: Where,
    horizons: Annotated[
        Integers | None, Query(description="In periods, as `1,12`. By default, one year.")
    ] = None,
    rows: WithRows = True,
) -> Response:
    """The PDs, LGDs and factors on each of the paths behind the forecast with the same options.
    Paths × horizons × cells may be at most 1,200,000 rows."""
    return post_draws(at, DrawsRequest.of(simulation, where=where, horizons=commas(horizons)), rows)


@router.post("/models/{id}/draws", response_model=PathDraws, responses=_FORMATS)
def post_draws(
    at: ModelAt, body: Annotated[DrawsRequest, Body(examples=[_EXAMPLE])], rows: WithRows = True
) -> Response:
    """The draws from chosen factors, or under a scenario. Nothing is stored."""
    result = draws(at.model, body)
    if not rows:
        result = replace(result, rows=result.rows[:0])
    if preferred(at.request, CSV, PARQUET) == PARQUET:
        return parquet_answer(result, rendering.heading(at, body.seed))
    return at.answer(result, seed=body.seed)
