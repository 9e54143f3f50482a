"""Models: fitted by a job, then read at any of their revisions."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import Query, Response
from pydantic import ConfigDict, Field
from sqlalchemy import select

from creditcycle.errors import Notice
from creditcycle.model import FitSummary, check
from creditcycle.records import Record
from creditcycle.spec.fields import Spec
from creditcycle_service import rendering
from creditcycle_service.app.answers import json_answer
from creditcycle_service.app.dependencies import Reading, Writing
from creditcycle_service.app.model_at import ModelAt, ModelName
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, FromModel, Job, Name, Page, Paging, Period
from creditcycle_service.store import deletion, objects
from creditcycle_service.store.objects import StoredModel
from creditcycle_service.store.tables import ModelRow, RevisionRow

router = api_router("models")

_EXAMPLE: dict[str, Any] = {
    "panel": "panel_8c1d5e7f20b94a63d0aa",
    "name": "corporates",
    "spec": {"preset": "auto"},
}


class FitRequest(Record):
    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    panel: str
    spec: Spec | None = None
    """By default, the recommended model: `{"preset": "auto"}`."""
    name: Name | None = None


class Parameter(Answer):
    name: str = Field(examples=["defaults[rating=B]"])
    """In a pool, it begins with the member's name and a slash."""
    estimate: float | None
    std_error: float | None
    """From the Hessian, or under weak priors from the parameters' draws."""
    sandwich_std_error: float | None
    fixed: bool
    t_value: float | None
    p_value: float | None
    """Two-sided, against zero."""
    lower: float | None
    upper: float | None
    """The ends of a 95% interval, which is asymmetric for a parameter with bounds."""


class ListedModel(Answer):
    id: str
    name: str | None
    created_at: datetime
    engine: str
    panel: str
    revision: int
    last_period: Period


class Model(ListedModel, FromModel):
    spec: Spec
    """With every default filled in."""
    parameters: list[Parameter]
    fit: FitSummary
    warnings: list[Notice]


class Revision(Answer):
    revision: int
    panel: str
    last_period: Period
    created_at: datetime


class RevisionPaging(Paging):
    cursor: Annotated[str, Field(pattern="^[0-9]{1,9}$")] | None = None


class PruneRequest(Record):
    before: int = Field(ge=1, examples=[120])
    """The first revision to keep."""


class Pruned(Answer):
    """What was deleted."""

    model: str
    revisions: list[int]
    panels: list[str]


def _listed(row: ModelRow) -> dict[str, Any]:
    own = {"id": row.id, "name": row.name, "created_at": row.created_at, "revision": row.revision}
    return own | row.summary


def describe(row: ModelRow, stored: StoredModel) -> dict[str, Any]:
    """The fields of `Model`."""
    model = stored.model
    return {
        **_listed(row),
        **rendering.heading(stored),
        "panel": stored.panel_id,
        "spec": model.spec,
        "parameters": model.parameters,
        "fit": model.fit,
        "warnings": model.warnings,
    }


@router.post("/models", status_code=202, response_model=Job)
def create_model(change: Writing, body: FitRequest) -> Response:
    """Fit a spec to a panel. An impossible spec is refused at once. The result is the model."""
    check(change.panel(body.panel), body.spec)
    return change.submit("fit", body, uses=[body.panel])


@router.get("/models", response_model=Page[ListedModel])
def list_models(call: Reading, paging: Annotated[Paging, Query()]) -> Response:
    """The workspace's models, each at its latest revision."""
    return call.page(ModelRow, paging, _listed)


@router.get("/models/{id}", response_model=Model)
def get_model(call: Reading, at: ModelAt) -> Response:
    """The spec, the estimates, how well they fit, and what to beware of."""
    at.keep_answer()
    return json_answer(describe(call.find(ModelRow, at.id), at))


@router.get("/models/{id}/revisions", response_model=Page[Revision])
def list_revisions(
    call: Reading, id: ModelName, paging: Annotated[RevisionPaging, Query()]
) -> Response:
    """The fit is the first revision, and each update makes another."""
    model = objects.resolve_model(call.db, call.workspace, id)
    newest = int(paging.cursor or model.revision)
    query = select(*(getattr(RevisionRow, name) for name in Revision.model_fields))
    query = query.where(RevisionRow.model == model.id, RevisionRow.revision <= newest)
    query = query.order_by(RevisionRow.revision.desc()).limit(paging.limit + 1)
    rows = [row._asdict() for row in call.db.execute(query)]
    cursor = str(rows.pop()["revision"]) if len(rows) > paging.limit else None
    return json_answer({"rows": rows, "next_cursor": cursor})


@router.post("/models/{id}/prune", response_model=Pruned)
def prune_revisions(change: Writing, id: ModelName, body: PruneRequest) -> Response:
    """Delete old revisions, with the panels that their updates made. The latest stays, and so
    does any that an unfinished or a kept job is pinned to."""
    model = objects.resolve_model(change.db, change.workspace, id).id
    revisions, panels = deletion.prune(change.db, change.workspace, model, body.before)
    if revisions:
        change.record("model.prune", model, revisions=revisions)
    for panel in panels:
        change.record("panel.delete", panel, model=model)
    return change.commit({"model": model, "revisions": revisions, "panels": panels}, 200)


@router.delete("/models/{id}", status_code=204)
def delete_model(change: Writing, id: ModelName) -> Response:
    """Delete every revision, and the panels that updates made, unless something else uses them.
    Refused while an alias or an unfinished job uses the model."""
    return change.delete(ModelRow, objects.resolve_model(change.db, change.workspace, id).id)
