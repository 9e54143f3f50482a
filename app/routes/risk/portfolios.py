"""Portfolios: a bank's facilities, stored for use with any model."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import Query, Response
from pydantic import Field

from creditcycle.data import FileReport
from creditcycle.data.tapes import portfolio as portfolios
from creditcycle.errors import InputError, Notice
from creditcycle.records import Result
from creditcycle_service.app.answers import json_answer, table_answer
from creditcycle_service.app.dependencies import Reading, Writing
from creditcycle_service.app.portfolio_requests import portfolio_form
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, Currency, Page, Paging, Table
from creditcycle_service.app.typed_clients import FIELDS_OF, SCHEMAS
from creditcycle_service.app.uploads import Tables, json_or_form, uploaded
from creditcycle_service.store import objects
from creditcycle_service.store.tables import PortfolioRow

router = api_router("portfolios")

_EXAMPLE = {
    "name": "corporate loans",
    "rows": [
        {"id": "L1", "obligor": "acme", "rating": "BB", "ead": 2500000, "maturity": 3},
        {"id": "L2", "obligor": "acme", "rating": "BB", "ead": 400000, "lgd": 0.25},
        {"id": "small firms", "pd": 0.02, "ead": 50000, "count": 800, "segment": "SME"},
    ],
}
_AS_JSON = {
    "type": "object",
    "description": "The fields of `PortfolioOptions`, and the rows.",
    "required": ["rows"],
    "properties": {"rows": {"type": "array", "items": {"$ref": f"{SCHEMAS}Facility"}}},
    FIELDS_OF: "PortfolioOptions",
}


class Portfolio(Answer):
    id: str = Field(examples=["portfolio_5b0e9c7d41f8a2630c1e"])
    name: str | None
    created_at: datetime
    rows: int
    obligors: int
    exposure: float
    """The total exposure at default."""
    currency: Currency = None
    columns: list[str]
    warnings: list[Notice]
    report: FileReport
    """What was understood of the file."""


class PortfolioTable(Table[dict[str, Any]]):
    portfolio: str


def _from_json(body: Any) -> Tables:
    rows = body.get("rows") if isinstance(body, dict) else None
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise InputError('Send a file as multipart, or JSON like {"rows": [{"ead": 100, ...}]}.')
    return Tables({"portfolio": [rows]}, {k: value for k, value in body.items() if k != "rows"})


@router.post(
    "/portfolios",
    status_code=201,
    response_model=Portfolio,
    openapi_extra=json_or_form(_AS_JSON, portfolio_form(portfolios.PortfolioOptions), _EXAMPLE),
)
def create_portfolio(change: Writing, body: Annotated[Tables, uploaded(_from_json)]) -> Response:
    """Read, check and store facilities. Their attributes are checked when a model meets them."""
    if list(body.tables) != ["portfolio"] or len(body.tables["portfolio"]) != 1:
        raise InputError("Send one file, in a part named `portfolio`.")
    options = portfolios.PortfolioOptions.of(body.options)
    portfolio = portfolios.read_portfolio(body.tables["portfolio"][0], options)
    summary = {
        "rows": len(portfolio.rows),
        "obligors": portfolio.obligors,
        "exposure": portfolio.exposure,
        "currency": portfolio.currency,
        "columns": list(portfolio.rows),
        "warnings": portfolio.warnings,
        "report": portfolio.report,
    }
    row = PortfolioRow(
        workspace=change.workspace, name=options.name, summary=summary, content=portfolio.to_bytes()
    )
    change.db.add(row)
    change.db.flush()
    change.record("portfolio.create", row.id, name=row.name, rows=summary["rows"])
    return change.commit(objects.describe(row), location=f"/v1/portfolios/{row.id}")


@router.get("/portfolios", response_model=Page[Portfolio])
def list_portfolios(call: Reading, paging: Annotated[Paging, Query()]) -> Response:
    """The workspace's portfolios."""
    return call.page(PortfolioRow, paging, objects.describe)


@router.get("/portfolios/{id}", response_model=Portfolio)
def get_portfolio(call: Reading, id: str) -> Response:
    """A portfolio's size, columns and warnings."""
    return json_answer(objects.describe(call.find(PortfolioRow, id)))


@router.get("/portfolios/{id}/rows", response_model=PortfolioTable)
def get_portfolio_rows(call: Reading, id: str) -> Response:
    """The rows, as they were understood."""
    portfolio = call.unpack(PortfolioRow, id, portfolios.Portfolio.from_bytes)
    return table_answer(call.request, Result(portfolio.rows), {"portfolio": id})


@router.delete("/portfolios/{id}", status_code=204)
def delete_portfolio(change: Writing, id: str) -> Response:
    """Refused while an unfinished job uses the portfolio."""
    return change.delete(PortfolioRow, id)
