"""The application, and the server that runs it."""

import asyncio
import socket
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from types import FrameType

import structlog
import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi_offline import FastAPIOffline
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from creditcycle_service import VERSION, migrations
from creditcycle_service.app import dashboard, openapi
from creditcycle_service.app.backend import Backend
from creditcycle_service.app.http import problems
from creditcycle_service.app.http.middleware import RequestMiddleware
from creditcycle_service.app.http.proxy import RootPathMiddleware
from creditcycle_service.app.routes import ROUTERS
from creditcycle_service.settings import Settings
from creditcycle_service.store import keys

_DESCRIPTION = """Dynamic factor models of the credit cycle: PDs, LGDs, losses and systemic risk.

Upload a panel, fit a model, wait for its job, then ask the model. Periods are written `2010`,
`2010-Q1` or `2010-03`. Horizons count periods and are cumulative. Rates are fractions.
"""
_SHUTDOWN_SECONDS = 20
_SWAGGER = "static-offline-docs"

log = structlog.get_logger()


def create_app(backend: Backend) -> ASGIApp:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        listener = asyncio.create_task(backend.job_ends.listen())
        yield
        listener.cancel()
        await asyncio.wait([listener])
        await backend.callers.close()

    prefix = backend.settings.root_path.rstrip("/")
    app = FastAPIOffline(
        title="creditcycle",
        version=VERSION,
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        static_url=f"/{_SWAGGER}",
        servers=[{"url": prefix}] if prefix else None,
        lifespan=lifespan,
        separate_input_output_schemas=False,
    )
    app.state.backend = backend
    for router in ROUTERS:
        app.include_router(router)
    app.add_route("/docs", _docs, include_in_schema=False)
    dashboard.install(app)
    problems.install(app)
    generate = app.openapi
    app.openapi = cache(lambda: openapi.complete(generate()))  # type: ignore[method-assign]
    app.add_middleware(RequestMiddleware, backend=backend)
    if backend.settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=backend.settings.cors_origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["*"],
        )
    return RootPathMiddleware(app, prefix)


async def _docs(request: Request) -> Response:
    """Its addresses are relative, so it works under any prefix."""
    return get_swagger_ui_html(
        title="creditcycle",
        openapi_url="openapi.json",
        swagger_js_url=f"{_SWAGGER}/swagger-ui-bundle.js",
        swagger_css_url=f"{_SWAGGER}/swagger-ui.css",
        swagger_favicon_url=f"{_SWAGGER}/favicon.png",
        swagger_ui_parameters={"validatorUrl": None},
    )


class _Server(uvicorn.Server):
    def __init__(self, backend: Backend) -> None:
        config = uvicorn.Config(
            create_app(backend),
            log_config=None,
            access_log=False,
            server_header=False,
            forwarded_allow_ips=list(backend.settings.trusted_proxies),
            ws="none",
            # Longer than clients and load balancers keep idle connections, so they close first.
            timeout_keep_alive=75,
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        )
        super().__init__(config)
        self._backend = backend

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._backend.job_ends.closing = True
        super().handle_exit(sig, frame)


def run(settings: Settings, listener: socket.socket) -> None:
    """Answer until SIGTERM or SIGINT, then finish the requests that are under way."""
    # A small request needs the interpreter's lock dozens of times, each after a busy thread's turn.
    sys.setswitchinterval(0.001)
    backend = Backend(settings)
    server = _Server(backend)
    migrations.wait_for_database(backend.engine, migrated=True)
    if settings.api_key:
        with backend.sessions.begin() as db:
            keys.ensure_first(db, settings.api_key)
    # A message that names no job opens the connection, so that the first real one need not wait.
    backend.broker.send([""])
    log.info("API listening", address=listener.getsockname()[:2], version=VERSION)
    server.run([listener])
