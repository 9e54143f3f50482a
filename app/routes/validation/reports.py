"""The model report."""

from typing import Annotated

import orjson
import pandas as pd
from fastapi import Query, Response
from fastapi.responses import HTMLResponse
from sqlalchemy import select

from creditcycle import Result, report
from creditcycle.errors import stored_notices
from creditcycle.validation.backtests.request import DEFAULT_SPECS
from creditcycle.validation.reports import names_of
from creditcycle_service.app.dependencies import Call, Reading
from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.results import stored_result
from creditcycle_service.app.routing import api_router
from creditcycle_service.store.objects import StoredModel
from creditcycle_service.store.tables import JobRow, ModelRow, RevisionRow

router = api_router("validation")

_BACKTESTS_SEARCHED = 20
_HEADERS = {"Content-Security-Policy": "sandbox; default-src 'none'; style-src 'unsafe-inline'"}


@router.get("/models/{id}/report", response_class=HTMLResponse)
def get_report(
    call: Reading,
    at: ModelAt,
    backtest: Annotated[str | None, Query(description="The id of a backtest's job.")] = None,
) -> Response:
    """One self-contained page with the data, spec, estimates, warnings, plots and a backtest: by
    default, the latest that has this model's spec and one of its panels."""
    references = {"Model": at.id, "Revision": at.revision, "Panel": at.panel_id}
    with call.db:
        title = call.find(ModelRow, at.id).name or at.id
        backtest = backtest or _latest_backtest(call, at)
        result = _result(stored_result(call, "backtest", backtest)) if backtest else None
    if backtest:
        references["Backtest"] = backtest
    page = report(at.model, backtest=result, title=title, references=references)
    return HTMLResponse(page, headers=_HEADERS)


def _latest_backtest(call: Call, stored: StoredModel) -> str | None:
    panels = call.db.scalars(select(RevisionRow.panel).filter_by(model=stored.id)).all()
    query = select(JobRow.id, JobRow.request).where(JobRow.uses.overlap(panels))
    query = query.filter_by(
        workspace=call.workspace, kind="backtest", state="succeeded", parent=None
    )
    latest = call.db.execute(query.order_by(JobRow.created_at.desc()).limit(_BACKTESTS_SEARCHED))
    specs = {id: request.get("specs", DEFAULT_SPECS) for id, request in latest.all()}
    return next((id for id, own in specs.items() if names_of(stored.model, own)), None)


def _result(stored: bytes) -> Result:
    details = orjson.loads(stored)
    warnings = stored_notices(details["warnings"])
    return Result(pd.DataFrame(details["rows"]), details, warnings)
