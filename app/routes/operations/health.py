"""The open routes for orchestrators and monitoring."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from creditcycle_service.app.backend import backend_of
from creditcycle_service.app.schemas import Answer
from creditcycle_service.store import workers
from creditcycle_service.store.database import UNAVAILABLE

router = APIRouter(tags=["health"], generate_unique_id_function=lambda route: route.name)


class Health(Answer):
    status: Literal["ok"] = "ok"


class Readiness(Answer):
    ready: bool
    database: bool
    broker: bool
    workers: int
    """How many are alive and take jobs."""


@router.get("/healthz")
async def get_health() -> Health:
    """This process answers. It asks nothing of the others."""
    return Health()


@router.get("/readyz", responses={503: {"model": Readiness, "description": "A part is missing."}})
def get_readiness(request: Request, response: Response) -> Readiness:
    """200 if a job sent now would run: Postgres, the broker and a worker are all there."""
    backend = backend_of(request)
    try:
        with backend.sessions() as db:
            database, count = True, len(workers.ready(db))
    except UNAVAILABLE:
        database, count = False, 0
    broker = backend.broker.is_up()
    ready = database and broker and count > 0
    response.status_code = 200 if ready else 503
    return Readiness(ready=ready, database=database, broker=broker, workers=count)


@router.get(
    "/metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}},
)
def get_metrics(request: Request) -> Response:
    """For Prometheus."""
    return Response(backend_of(request).metrics.render(), media_type=CONTENT_TYPE_LATEST)
