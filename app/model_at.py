"""The model that a URL names, for the routes under /v1/models/{id}."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Path, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from creditcycle.records import Result
from creditcycle_service import rendering
from creditcycle_service.app.answers import table_answer
from creditcycle_service.app.dependencies import Call, Reading
from creditcycle_service.app.http import middleware
from creditcycle_service.store import cache, objects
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


async def _requested(
    call: Reading,
    id: ModelName,
    revision: Annotated[int | None, Query(description="By default, the latest.")] = None,
) -> RequestedModel:
    # A name means the same revision until the workspace's generation moves on.
    known, key = call.backend.revisions, (call.workspace, call.caller.generation, id, revision)
    if (stored := cache.get(known.get(key))) is None:
        stored = await run_in_threadpool(_load, call, id, revision)
        known[key] = stored.id, stored.revision
    return RequestedModel(stored.id, stored.revision, stored.panel_id, stored.model, call.request)


def _load(call: Call, id: str, revision: int | None) -> StoredModel:
    with call.db:
        return objects.load_model(call.db, call.workspace, id, revision)


ModelAt = Annotated[RequestedModel, Depends(_requested)]
"""Resolves `{id}` and `?revision=`. The library's `Model` is its `.model`."""
