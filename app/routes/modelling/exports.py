"""Moving a model, with its panel, between installations."""

from typing import Annotated, Any

from fastapi import Body, Response

from creditcycle import export_model, import_model
from creditcycle.validation.exports import Export
from creditcycle_service.app.answers import json_answer
from creditcycle_service.app.dependencies import Reading, Writing
from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.routes.modelling.models import Model, describe
from creditcycle_service.app.routing import api_router
from creditcycle_service.store import objects, panels
from creditcycle_service.store.tables import ModelRow

router = api_router("models")


@router.get("/models/{id}/export", response_model=Export)
def get_export(call: Reading, at: ModelAt) -> Response:
    """One revision of a model with all its data, for `POST /v1/models/import`."""
    with call.db:
        name = call.find(ModelRow, at.id).name
    answer = json_answer(export_model(at.model, name=name))
    answer.headers["Content-Disposition"] = f'attachment; filename="{at.id}-{at.revision}.json"'
    return answer


@router.post("/models/import", status_code=201, response_model=Model)
def create_import(
    change: Writing,
    export: Annotated[dict[str, Any], Body(description="What `GET /models/{id}/export` gave.")],
) -> Response:
    """Check an exported model, and store it and its panel under new ids."""
    model, name = import_model(export), export.get("name")
    panel = panels.add(change.db, change.workspace, model.panel, name)
    stored = objects.add_model(change.db, change.workspace, model, panel.id, name)
    change.record("panel.create", panel.id, name=name, data_hash=model.panel.digest)
    change.record("model.import", stored.id, name=name, checksum=export["checksum"])
    answer = describe(change.find(ModelRow, stored.id), stored)
    return change.commit(answer, location=f"/v1/models/{stored.id}")
