"""The body of a question about loans: rows, a stored portfolio's id, or a file."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field

from creditcycle.data.tapes.portfolio import Portfolio, PortfolioOptions
from creditcycle.errors import InputError, Problem
from creditcycle.records import Record
from creditcycle.risk.capital.regulatory import CapitalExposure
from creditcycle.risk.provisions.credit_loss import Loan
from creditcycle_service.app.dependencies import Call
from creditcycle_service.app.typed_clients import SCHEMAS, Schema
from creditcycle_service.app.uploads import FILE, Tables, json_or_form, uploaded
from creditcycle_service.store.tables import PortfolioRow

Request = TypeVar("Request", bound=Record)

_ONE_OF = (
    "Send one of `exposures`, a list of rows; `portfolio`, a stored portfolio's id; and a file in "
    "a multipart part named `portfolio`."
)


class Facility(Loan, CapitalExposure):
    """A row of a portfolio. Its other fields are attributes of the model's cells."""

    ead: float = Field(default_factory=float, ge=0)  # not required, as it may have another name
    """The exposure at default, in money. Every row needs it, by this name or one of its usual
    others, such as `exposure`."""
    rating: str | int | None = None
    obligor: str | None = None
    """Facilities of one obligor default together."""
    segment: str | None = None
    """Contributions and provisions are summed by it."""
    stage: Literal[1, 2, 3] | None = None
    """3 is in default. A provision run assigns the stage where it is left out."""
    maturity: float | str | None = None
    """In years from today, or a date."""
    maturity_date: str | None = None
    currency: str | None = None
    days_past_due: float | None = Field(None, ge=0)
    origination_rating: str | int | None = None
    origination_pd: float | None = Field(None, ge=0, le=1)


def _from_json(body: Any) -> Tables:
    if not isinstance(body, dict):
        raise InputError(f"The body must be a JSON object. {_ONE_OF}")
    return Tables({}, body)


WithLoans = Annotated[Tables, uploaded(_from_json, visits_rows=False)]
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
    return json_or_form({"$ref": SCHEMAS + kind.__name__}, portfolio_form(kind), example)


def portfolio_form(options: type[Record]) -> Schema:
    parts = {"portfolio": FILE, "options": {"$ref": SCHEMAS + options.__name__}}
    return {"type": "object", "required": ["portfolio"], "properties": parts}
