"""Alerts, checked in the transaction of whatever changes the model that they watch.

Locks are taken in the order alias, model, alerts, workspace, which rules out deadlock. Whoever
points an alert at a model holds that model's lock, so no update falls between the two.
"""

from typing import Any, Literal

import structlog
from sqlalchemy import ColumnElement, delete, func, select
from sqlalchemy.orm import Session

from creditcycle.errors import InputError, stored_notices
from creditcycle.risk.alerts import Condition, Measurement, measure
from creditcycle_service.errors import ApiError
from creditcycle_service.store import events, objects
from creditcycle_service.store.objects import StoredModel
from creditcycle_service.store.tables import AlertRow

State = Literal["clear", "raised", "unknown"]
Cause = Literal["created", "update", "alias"]

MOST_OF_ONE_NAME = 100
"""On one id or one alias, as an update waits for all of them."""

log = structlog.get_logger()


def create(
    db: Session, workspace: str, model: str, condition: Condition, name: str | None
) -> AlertRow:
    """`model` is an id or an alias. A figure that the model does not have is refused."""
    objects.lock_alias(db, workspace, model)
    id = objects.resolve_model(db, workspace, model, lock=True).id
    alias = None if model == id else model
    alike = select(func.count()).select_from(AlertRow)
    alike = alike.filter_by(workspace=workspace, model=id, alias=alias)
    if db.execute(alike).scalar_one() >= MOST_OF_ONE_NAME:
        raise ApiError(409, f"{model} has {MOST_OF_ONE_NAME} alerts, which is the limit.")
    stored = objects.load_model(db, workspace, id)
    measured = measure(stored.model, condition)
    given = condition.model_dump(mode="json", include=set(Condition.model_fields))
    alert = AlertRow(workspace=workspace, name=name, model=id, alias=alias, condition=given)
    db.add(alert)
    db.flush()
    _record(db, alert, stored, measured, "created")
    return alert


def check_update(db: Session, stored: StoredModel) -> None:
    """`stored` is the new revision of a locked model."""
    for alert in _locked(db, AlertRow.model == stored.id):
        _record(db, alert, stored, _measured(alert, stored), "update")


def follow_alias(db: Session, workspace: str, alias: str, model: str | None) -> None:
    """A locked alias now names the model with this id, or none."""
    on_alias = (AlertRow.workspace == workspace) & (AlertRow.alias == alias)
    if model is None:
        for alert in _locked(db, on_alias):
            _record(db, alert, None, f"The alias {alias} has been deleted.", "alias")
    elif db.scalar(select(AlertRow.id).where(on_alias).limit(1)):
        objects.resolve_model(db, workspace, model, lock=True)
        stored = objects.load_model(db, workspace, model)
        for alert in _locked(db, on_alias):
            _record(db, alert, stored, _measured(alert, stored), "alias")


def delete_of_model(db: Session, model: str) -> list[str]:
    return list(db.scalars(delete(AlertRow).filter_by(model=model).returning(AlertRow.id)))


def describe(alert: AlertRow) -> dict[str, Any]:
    own = {"id": alert.id, "name": alert.name, "created_at": alert.created_at, "since": alert.since}
    return own | _standing(alert)


def _standing(alert: AlertRow) -> dict[str, Any]:
    return {
        "model": alert.model,
        "alias": alert.alias,
        **alert.condition,
        "state": alert.state,
        "side": alert.side if alert.state == "raised" else None,
        **alert.last_check,
        "warnings": stored_notices(alert.last_check["warnings"]),
    }


def _locked(db: Session, condition: ColumnElement[bool]) -> list[AlertRow]:
    query = select(AlertRow).where(condition).order_by(AlertRow.created_at, AlertRow.id)
    return list(db.scalars(query.with_for_update()))


def _measured(alert: AlertRow, stored: StoredModel) -> Measurement | str:
    """Or why it cannot be measured. An alert never keeps new data out."""
    try:
        return measure(stored.model, Condition.of(alert.condition))
    except InputError as error:
        return str(error)
    except Exception as error:
        log.exception("alert could not be checked", alert=alert.id)
        return f"Computing it failed with {type(error).__name__}. The API's log has the cause."


def _record(
    db: Session,
    alert: AlertRow,
    stored: StoredModel | None,
    outcome: Measurement | str,
    cause: Cause,
) -> None:
    """`side` outlasts a time of being unknown, so that raising and clearing always alternate."""
    previous, was, had_side = alert.last_check.get("value"), alert.state, alert.side
    alert.model = stored.id if stored else None
    check: dict[str, Any] = {
        "revision": stored and stored.revision,
        "last_period": stored and stored.model.last_period,
    }
    if isinstance(outcome, str):
        alert.last_check = check | {"value": None, "problem": outcome, "warnings": ()}
        alert.state = "unknown"
    else:
        alert.last_check = check | {**vars(outcome), "problem": None}
        alert.side = Condition.of(alert.condition).side(outcome.value)
        alert.state = "raised" if alert.side else "clear"
    data = {"alert": alert.id, "name": alert.name, **_standing(alert)}
    data |= {"previous_value": previous, "cause": cause}
    if (alert.state, alert.side) == (was, had_side):
        return
    alert.since = db.execute(select(func.clock_timestamp())).scalar_one()
    if alert.state == "unknown":
        events.add(db, alert.workspace, "alert.failed", **data)
    elif alert.side != had_side:
        if had_side:
            events.add(db, alert.workspace, "alert.cleared", **data | {"side": had_side})
        if alert.side:
            events.add(db, alert.workspace, "alert.raised", **data)
