"""The body of a question about loans: rows, a stored portfolio's id, or a file."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from creditcycle.data.tapes.portfolio import Portfolio, PortfolioOptions
from creditcycle.errors import InputError, Problem
from creditcycle.records import Record
from creditcycle_service.app.dependencies import Call
from creditcycle_service.app.uploads import Tables, uploaded
from creditcycle_service.store.tables import PortfolioRow

Request = TypeVar("Request", bound=Record)

_ONE_OF = (
    "Send one of `exposures`, a list of rows; `portfolio`, a stored portfolio's id; and a file in "
    "a multipart part named `portfolio`."
)


def _from_json(body: Any) -> Tables:
    if not isinstance(body, dict):
        raise InputError(f"The body must be a JSON object. {_ONE_OF}")
    return Tables({}, body)


WithLoans = Annotated[Tables, uploaded(_from_json)]
"""FastAPI cannot see this body, so give the route `openapi_extra=loans_body(...)`."""


def request_of(kind: type[Request], body: Tables, call: Call) -> Request:
    """A record with `exposures` and `exposure_options`, whichever way the loans came."""
    fields = dict(body.options)
    files = body.tables.get("portfolio", [])
    named = {name: fields.pop(name, None) for name in ("exposures", "portfolio")}
    given = [*files, *(each for each in named.values() if each is not None)]
    if len(given) != 1 or body.tables.keys() - {"portfolio"}:
        raise InputError(_ONE_OF, [Problem(column="exposures", cause=_ONE_OF)])
    (loans,) = given
    if isinstance(named["portfolio"], str):
        with call.db:
            loans = call.unpack(PortfolioRow, loans, Portfolio.from_bytes)
    # Beside a file they may stand where `POST /portfolios` has them.
    reading = fields.keys() & PortfolioOptions.model_fields.keys() if files else ()
    if reading and fields.get("exposure_options") is None:
        fields["exposure_options"] = {name: fields.pop(name) for name in reading}
    return kind.of(fields, exposures=loans)


def loans_body(kind: type[Record], example: Mapping[str, Any]) -> dict[str, Any]:
    """`kind` describes the JSON, and `openapi.EXTRA_SCHEMAS` must list it."""
    schema = {"$ref": f"#/components/schemas/{kind.__name__}"}
    as_form = {
        "type": "object",
        "required": ["portfolio"],
        "properties": {"portfolio": {"type": "string", "format": "binary"}, "options": schema},
    }
    content = {
        "application/json": {"schema": schema, "example": example},
        "multipart/form-data": {
            "schema": as_form,
            "encoding": {"options": {"contentType": "application/json"}},
        },
    }
    return {"requestBody": {"required": True, "content": content}}
