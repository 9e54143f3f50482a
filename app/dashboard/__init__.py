"""The dashboard: static files that use only the public API, so serving them needs no key."""

import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse
from starlette.middleware.gzip import GZipMiddleware
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

_STATIC = Path(__file__).parent / "static"

# No inline script or style, and no other host: a name that slipped into markup could do nothing.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_REVALIDATE = {"Cache-Control": "no-cache"}
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


class _Assets(StaticFiles):
    """Our files and plotly's script. Browsers ask each time, so an upgrade never mixes versions."""

    def get_path(self, scope: Scope) -> str:
        path = super().get_path(scope)
        return path if Path(path).suffix in _MEDIA_TYPES else ""

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        # Browsers refuse a module of another type, and a machine's own table may give one.
        response.headers.update({**_REVALIDATE, "Content-Type": _MEDIA_TYPES[Path(path).suffix]})
        return response


def install(app: FastAPI) -> None:
    assets = _Assets(directory=_STATIC)
    assets.all_directories.append(_plotly_script().parent)
    app.mount("/dashboard", GZipMiddleware(assets, compresslevel=1), name="dashboard")
    app.add_route("/", _index, name="dashboard", include_in_schema=False)


def _index(request: Request) -> Response:
    headers = {"Content-Security-Policy": _POLICY, "Referrer-Policy": "no-referrer"}
    return HTMLResponse(_page(), headers=headers | _REVALIDATE)


@cache
def _page() -> str:
    # Plotly adds an inline style sheet for its maps unless an element already has that sheet's id.
    ids = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', _plotly_script().read_bytes())
    marks = "".join(f'<template id="{each.decode()}"></template>' for each in ids)
    return (_STATIC / "index.html").read_text().replace("</head>", f"{marks}</head>")


def _plotly_script() -> Path:
    package = find_spec("plotly")
    assert package and package.origin
    return Path(package.origin).parent / "package_data" / "plotly.min.js"
