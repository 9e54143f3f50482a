"""Panels: a bank's tables, read once and kept as they were understood."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import Query, Response

from creditcycle.data import Frequency, PanelOptions, Report
from creditcycle.errors import Notice
from creditcycle.records import Result
from creditcycle_service.app.answers import json_answer, table_answer
from creditcycle_service.app.dependencies import Reading, Writing
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, Page, Paging, Period, Table
from creditcycle_service.app.uploads import Uploaded, tables_body
from creditcycle_service.errors import not_found
from creditcycle_service.ingest import read_upload
from creditcycle_service.store import objects, panels
from creditcycle_service.store.tables import PanelRow

router = api_router("panels")

_EXAMPLE = {
    "name": "example",
    "frequency": "annual",
    "tables": {
        "defaults": [
            {"period": "2008", "rating": "B", "exposures": 900, "defaults": 37},
            {"period": "2009", "rating": "B", "exposures": 850, "defaults": 88},
        ]
    },
}


class PanelContents(Answer):
    name: str | None
    frequency: Frequency
    ratings: list[str]
    first_period: Period
    last_period: Period
    tables: dict[str, int]
    """How many rows each table has."""
    data_hash: str
    warnings: list[Notice]


class ListedPanel(PanelContents):
    id: str
    created_at: datetime


class Panel(ListedPanel):
    report: Report
    """What was understood of the files."""


class DryRun(PanelContents):
    id: str | None  # openapi-fetch hides a field whose only type is null
    """Always null, since nothing was stored."""
    report: Report


class PanelTable(Table[dict[str, Any]]):
    panel: str


def _list_entry(row: PanelRow) -> dict[str, Any]:
    return {name: value for name, value in objects.describe(row).items() if name != "report"}


@router.post(
    "/panels",
    status_code=201,
    response_model=Panel,
    responses={200: {"model": DryRun, "description": "What a dry run understood."}},
    openapi_extra=tables_body("PanelOptions", _EXAMPLE),
)
def create_panel(
    change: Writing,
    body: Uploaded,
    dry_run: Annotated[bool, Query(description="Read and report, but store nothing.")] = False,
) -> Response:
    """Read, check and store tables. `report` says what was understood of each file."""
    options = PanelOptions.of(body.options)
    panel = read_upload(body.tables, options)
    if dry_run:
        return json_answer({"id": None, "name": options.name, **panels.summary(panel)})
    row = panels.add(change.db, change.workspace, panel, options.name)
    change.record("panel.create", row.id, name=row.name, data_hash=panel.digest)
    return change.commit(objects.describe(row), location=f"/v1/panels/{row.id}")


@router.get("/panels", response_model=Page[ListedPanel])
def list_panels(call: Reading, paging: Annotated[Paging, Query()]) -> Response:
    """The workspace's panels, those made by updates included."""
    return call.page(PanelRow, paging, _list_entry)


@router.get("/panels/{id}", response_model=Panel)
def get_panel(call: Reading, id: str) -> Response:
    """A panel's span, tables, warnings and report."""
    return json_answer(objects.describe(call.find(PanelRow, id)))


@router.get("/panels/{id}/tables/{table}", response_model=PanelTable)
def get_panel_table(call: Reading, id: str, table: str) -> Response:
    """The tidy rows as they were understood, also of `ratings`, `events` and `exposures`."""
    panel = call.panel(id)
    if table not in (*panel.tables, *panel.sources):
        raise not_found("table", table)
    return table_answer(call.request, Result(panel.table(table)), {"panel": id})


@router.delete("/panels/{id}", status_code=204)
def delete_panel(change: Writing, id: str) -> Response:
    """Refused while a model or an unfinished job uses the panel."""
    return change.delete(PanelRow, id)
