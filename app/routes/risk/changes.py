"""What moved a model's figures between two revisions."""

from typing import Annotated, Literal

from fastapi import Query, Request, Response
from sqlalchemy import func, select

from creditcycle.errors import InputError
from creditcycle.risk.changes import ChangeRequest, changes
from creditcycle.risk.requests import DEFAULT_PATHS, MAX_PATHS, MIN_PATHS
from creditcycle.risk.systemic.indicators import DEFAULT_BSI_FIRMS, DEFAULT_THRESHOLD
from creditcycle.spec.fields import Parameters
from creditcycle_service.app.dependencies import Reading
from creditcycle_service.app.model_at import ModelName, RequestedModel
from creditcycle_service.app.questions import Cell, Drawn, Horizon, Where
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, ModelTable, Period
from creditcycle_service.store import objects
from creditcycle_service.store.tables import RevisionRow

router = api_router("indicators")


class OfFigure(Answer):
    figure: str
    """A field of the indicators' last row, such as `sri`, or the forecast's `pd`."""
    cell: Cell
    """Empty for all the selected firms, whose `pd` is the cells' exposure-weighted mean."""


class ChangeRow(OfFigure):
    source: str
    """The name of the macro series or of the block. Otherwise the same as `kind`."""
    kind: Literal["corrections", "time", "series", "remainder", "block", "exposures"]
    """In the order of the steps. `remainder` is what the series do only together."""
    change: float
    change_se: float
    """The Monte Carlo error."""


class ChangeTotal(OfFigure):
    before: float | None
    after: float | None


class MacroRelease(Answer):
    series: str
    period: Period
    expected: float
    """Given the corrected data of `from`."""
    value: float


class Changes(ModelTable[ChangeRow], Drawn):
    from_revision: int
    from_period: Period
    horizon: int
    threshold: float
    totals: list[ChangeTotal]
    news: list[MacroRelease]
    """The macro values that `to` has and `from` had not."""


@router.get("/models/{id}/changes", response_model=Changes)
def get_changes(
    call: Reading,
    request: Request,
    id: ModelName,
    where: Where,
    first: Annotated[
        int | None, Query(alias="from", description="By default, the revision before `to`.")
    ] = None,
    to: Annotated[int | None, Query(description="By default, the latest revision.")] = None,
    horizon: Horizon = None,
    threshold: Annotated[float, Query(gt=0, le=1)] = DEFAULT_THRESHOLD,
    bsi_firms: Annotated[int, Query(ge=1)] = DEFAULT_BSI_FIRMS,
    paths: Annotated[int, Query(ge=MIN_PATHS, le=MAX_PATHS)] = DEFAULT_PATHS,
    seed: Annotated[int, Query(ge=0)] = 0,
    parameters: Parameters | None = None,
) -> Response:
    """The move in each indicator and PD between two revisions, split by source: corrections, the
    passing of time, each macro series, each block's surprise, and the mix of firms. A figure's
    changes add up to its `after` less its `before`."""
    options = {"horizon": horizon, "threshold": threshold, "bsi_firms": bsi_firms}
    asked = ChangeRequest.of(options, where=where, paths=paths, seed=seed, parameters=parameters)
    with call.db:
        after = objects.load_model(call.db, call.workspace, id, to)
        if first is None:  # old revisions may have been deleted
            kept = select(func.max(RevisionRow.revision)).filter_by(model=after.id)
            earlier = call.db.scalar(kept.where(RevisionRow.revision < after.revision))
            first = earlier or after.revision
        before = objects.load_model(call.db, call.workspace, after.id, first)
    if before.revision > after.revision:
        raise InputError(f"from is {before.revision}, but must not be after to, {after.revision}.")
    at = RequestedModel(after.id, after.revision, after.panel_id, after.model, request)
    result = changes(before.model, after.model, asked)
    return at.answer(result, seed=seed, from_revision=before.revision)
