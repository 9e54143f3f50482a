"""Alerts: a figure held against thresholds whenever its model changes."""

from datetime import datetime
from typing import Annotated

from fastapi import Query, Response
from pydantic import ConfigDict
from sqlalchemy import ColumnElement, or_

from creditcycle.errors import Notice
from creditcycle.risk.alerts import Condition, Side, WatchedFigure
from creditcycle_service.app.answers import json_answer
from creditcycle_service.app.dependencies import Reading, Writing
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, Name, Page, Paging, Period
from creditcycle_service.store import alerts, repository
from creditcycle_service.store.tables import AlertRow

router = api_router("alerts")


class AlertRequest(Condition):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"model": "production", "figure": "sri", "above": 0.8}]}
    )

    model: Name
    """A model's id, or an alias, which the alert then follows."""
    name: Name | None = None


class Alert(Answer):
    id: str
    name: str | None
    created_at: datetime
    model: str | None
    """The id of the model that it watches now. Null while its alias names none."""
    alias: str | None
    figure: WatchedFigure
    where: dict[str, list[str | float]]
    horizon: int | None
    above: float | None
    below: float | None
    state: alerts.State
    """`unknown` while the figure cannot be computed, for the reason in `problem`."""
    side: Side | None
    """The threshold that a raised alert is beyond."""
    since: datetime
    """When that state began."""
    value: float | None
    revision: int | None
    last_period: Period | None
    problem: str | None
    warnings: list[Notice]
    """The figure's own."""


class AlertFilter(Paging):
    model: str | None = None
    """An id, for all that watch that model now, or an alias."""
    state: alerts.State | None = None


@router.post("/alerts", status_code=201, response_model=Alert)
def create_alert(change: Writing, body: AlertRequest) -> Response:
    """Watch a figure. The event `alert.raised` comes when it is beyond a threshold, which may be
    at once, and `alert.cleared` when it is no longer."""
    alert = alerts.create(change.db, change.workspace, body.model, body, body.name)
    change.record("alert.create", alert.id, model=body.model, **alert.condition)
    return change.commit(alerts.describe(alert), location=f"/v1/alerts/{alert.id}")


@router.get("/alerts", response_model=Page[Alert])
def list_alerts(call: Reading, query: Annotated[AlertFilter, Query()]) -> Response:
    """The workspace's alerts, each as it stands."""
    conditions: list[ColumnElement[bool]] = []
    if query.model:
        conditions.append(or_(AlertRow.model == query.model, AlertRow.alias == query.model))
    if query.state:
        conditions.append(AlertRow.state == query.state)
    return call.page(AlertRow, query, alerts.describe, *conditions)


@router.get("/alerts/{id}", response_model=Alert)
def get_alert(call: Reading, id: str) -> Response:
    """An alert, with its figure at the latest revision."""
    return json_answer(alerts.describe(call.find(AlertRow, id)))


@router.delete("/alerts/{id}", status_code=204)
def delete_alert(change: Writing, id: str) -> Response:
    """Stop watching. The alert's events stay."""
    change.db.delete(repository.find(change.db, AlertRow, change.workspace, id, lock=True))
    change.record("alert.delete", id)
    return change.commit(None, 204)
