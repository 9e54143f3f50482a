"""The model that a URL names, for the routes under /v1/models/{id}."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Path, Query, Request, Response

from creditcycle.records import Result
from creditcycle_service import rendering
from creditcycle_service.app.answers import table_answer
from creditcycle_service.app.dependencies import Reading
from creditcycle_service.app.http import middleware
from creditcycle_service.store import objects
from creditcycle_service.store.objects import StoredModel

ModelName = Annotated[str, Path(description="A model's id, or an alias.", examples=["production"])]


@dataclass(frozen=True)
class RequestedModel(StoredModel):
    request: Request

    def answer(self, result: Result, *, seed: int | None = None, **fields: Any) -> Response:
        """The result with this model's id, revision and lineage, as JSON or CSV.

        The answer to a GET is kept for polling, so it must depend on the URL and the model alone.
        """
        self.keep_answer()
        return table_answer(self.request, result, rendering.heading(self, seed), fields)

    def keep_answer(self) -> None:
        self.request.scope[middleware.REUSABLE] = True


def _requested(
    call: Reading,
    id: ModelName,
    revision: Annotated[int | None, Query(description="By default, the latest.")] = None,
) -> RequestedModel:
    with call.db:
        stored = objects.load_model(call.db, call.workspace, id, revision)
    return RequestedModel(stored.id, stored.revision, stored.panel_id, stored.model, call.request)


ModelAt = Annotated[RequestedModel, Depends(_requested)]
"""Resolves `{id}` and `?revision=`. The library's `Model` is its `.model`."""
