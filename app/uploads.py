"""A body of tables: files in a multipart form, or rows in JSON."""

import shutil
import tempfile
from collections.abc import AsyncIterator, Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from fastapi import Depends, Request
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData

from creditcycle.data import TABLES, Upload
from creditcycle.errors import InputError
from creditcycle_service.app.http import bodies, json_text
from creditcycle_service.app.typed_clients import FIELDS_OF, SCHEMAS, Schema
from creditcycle_service.errors import ApiError
from creditcycle_service.settings import MEBIBYTE

FILE = {"type": "string", "format": "binary"}
_MOST_OPTION_BYTES = 16 * MEBIBYTE


@dataclass(frozen=True)
class Tables:
    tables: dict[str, Any]
    """By name: a list of `Upload`s, whose files last until the route returns, or of row objects."""
    options: dict[str, Any]


def uploaded(from_json: Callable[[Any], Tables], *, visits_rows: bool = True) -> Any:
    """The dependency that reads a form, or else hands the JSON body to `from_json`, which needs a
    thread only if it visits the rows."""

    async def read(request: Request) -> AsyncIterator[Tables]:
        if not (isinstance(request, bodies.BoundedRequest) and request.is_multipart):
            body = await request.json()
            yield await run_in_threadpool(from_json, body) if visits_rows else from_json(body)
            return
        with tempfile.TemporaryDirectory(prefix="creditcycle-upload-") as folder:
            yield await run_in_threadpool(_from_form, await request.form(), Path(folder))

    return Depends(read, scope="function")


def _from_json(body: Any) -> Tables:
    tables = body.get("tables") if isinstance(body, dict) else None
    if not isinstance(tables, dict):
        raise InputError('Send files as multipart, or JSON like {"tables": {"macro": [row, ...]}}.')
    for name, rows in tables.items():
        # The library would take a text for a path on this machine.
        if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
            raise InputError(f"The table {name!r} must be a list of objects, one a row.")
    return Tables(tables, {name: value for name, value in body.items() if name != "tables"})


def _from_form(form: FormData, folder: Path) -> Tables:
    if len(form.getlist("options")) > 1:
        raise InputError("Send one part named `options`.")
    tables: dict[str, list[Upload]] = {}
    options: Any = {}
    for position, (name, part) in enumerate(form.multi_items()):
        if name == "options":
            text = (
                part.encode() if isinstance(part, str) else part.file.read(_MOST_OPTION_BYTES + 1)
            )
            if len(text) > _MOST_OPTION_BYTES:
                raise ApiError(413, f"The options may have at most {_MOST_OPTION_BYTES:,} bytes.")
            options = json_text.parse(text, "The part `options`")
        elif isinstance(part, str):
            tables.setdefault(name, []).append(Upload(name, part.encode()))
        else:
            with (folder / str(position)).open("wb") as file:
                shutil.copyfileobj(part.file, file)
            tables.setdefault(name, []).append(Upload(part.filename or name, Path(file.name)))
    if not isinstance(options, dict):
        raise InputError("The part `options` must be a JSON object.")
    return Tables(tables, options)


Uploaded = Annotated[Tables, uploaded(_from_json)]
"""FastAPI cannot see this body, so give the route `openapi_extra=tables_body(...)`."""


def tables_body(
    options: str, example: dict[str, Any], parts: tuple[str, ...] = TABLES
) -> dict[str, Any]:
    """`options` names the schema of the options, which `openapi.EXTRA_SCHEMAS` must list."""
    rows = {"type": "array", "items": {"type": "object", "additionalProperties": True}}
    files = {"type": "array", "items": FILE}
    as_json = {
        "type": "object",
        "description": f"The fields of `{options}`, and the rows of each table by its name.",
        "required": ["tables"],
        "properties": {"tables": {"type": "object", "additionalProperties": rows}},
        FIELDS_OF: options,
    }
    as_form = {
        "type": "object",
        "description": "Files, in parts named after their tables. A name may repeat.",
        "properties": {"options": {"$ref": SCHEMAS + options}, **dict.fromkeys(parts, files)},
    }
    return json_or_form(as_json, as_form, example)


def json_or_form(as_json: Schema, as_form: Schema, example: Mapping[str, Any]) -> dict[str, Any]:
    """A route's `openapi_extra`. The form has JSON in its part `options`."""
    content = {
        "application/json": {"schema": as_json, "example": example},
        "multipart/form-data": {
            "schema": as_form,
            "encoding": {"options": {"contentType": "application/json"}},
        },
    }
    return {"requestBody": {"required": True, "content": content}}
