"""The factor update: new data makes a new revision, with the parameters unchanged."""

from fastapi import Response

from creditcycle.errors import Notice, gravest_first
from creditcycle_service import rendering
from creditcycle_service.app.dependencies import Writing
from creditcycle_service.app.model_at import ModelName
from creditcycle_service.app.routes.modelling.factors import FactorValue
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import FromModel
from creditcycle_service.app.uploads import Uploaded, tables_body
from creditcycle_service.store import alerts, events, objects, repository

router = api_router("models")

_EXAMPLE = {
    "tables": {"defaults": [{"period": "2010", "rating": "B", "exposures": 800, "defaults": 7}]}
}


class Update(FromModel):
    panel: str
    """The new panel: the last revision's, with these observations."""
    factors: list[FactorValue]
    """The latest value of each factor."""
    warnings: list[Notice]


@router.post(
    "/models/{id}/observations",
    status_code=201,
    response_model=Update,
    openapi_extra=tables_body("PanelOptions", _EXAMPLE),
)
def add_observations(change: Writing, id: ModelName, body: Uploaded) -> Response:
    """Add new periods, late data or corrections. A value replaces the one with the same period
    and cell, and null removes it."""
    # The lock makes updates take turns, so each builds on the one before.
    row = objects.resolve_model(change.db, change.workspace, id, lock=True)
    latest = objects.load_model(change.db, change.workspace, row.id)
    model = latest.model.update(body.tables, body.options or None)
    factors = model.factors()
    stored = objects.revise_model(change.db, row, model)
    change.record("model.update", row.id, revision=stored.revision, panel=stored.panel_id)
    events.add(
        change.db,
        change.workspace,
        "model.updated",
        model=row.id,
        revision=stored.revision,
        last_period=model.last_period,
        panel=stored.panel_id,
        aliases=objects.aliases_of(change.db, row.id),
    )
    alerts.check_update(change.db, stored)
    repository.end_cached_answers(change.db, change.workspace)
    answer = {
        **rendering.heading(stored),
        "panel": stored.panel_id,
        "factors": factors.rows.groupby("factor", sort=False).tail(1),
        "warnings": gravest_first((*model.panel.warnings, *factors.warnings)),
    }
    return change.commit(answer, location=f"/v1/models/{row.id}?revision={stored.revision}")
