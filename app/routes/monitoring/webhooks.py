"""Webhooks: URLs that events are posted to, and the log of those deliveries."""

import base64
import secrets
from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import Query, Response
from pydantic import Field
from sqlalchemy import func, select

from creditcycle.errors import InputError, Problem
from creditcycle.records import Record
from creditcycle_service.app.answers import json_answer
from creditcycle_service.app.dependencies import Reading, Writing
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, Name, Page, Paging
from creditcycle_service.errors import ApiError
from creditcycle_service.store import repository
from creditcycle_service.store.events import EventType
from creditcycle_service.store.tables import DeliveryRow, WebhookRow
from creditcycle_service.webhook_address import RefusedAddress, allowed_url

router = api_router("alerts")

MOST_WEBHOOKS = 20
"""In a workspace. Each may take a thread and a socket of every worker's."""

DeliveryStatus = Literal["pending", "delivered", "failed"]


class WebhookRequest(Record):
    url: str = Field(max_length=2000, examples=["https://hooks.bank.example/credit"])
    """Its host must be one that the operator lists."""
    types: list[EventType] = Field(min_length=1, examples=[["alert.raised", "alert.cleared"]])
    name: Name | None = None


class Webhook(Answer):
    id: str
    name: str | None
    url: str
    types: list[str]
    created_at: datetime


class NewWebhook(Webhook):
    secret: str | None
    """It verifies the signatures. Shown this once, and null in the replay of a request."""


class DeliveryAttempt(Answer):
    at: datetime
    status_code: int | None
    error: str | None
    """Null if the receiver took the event."""
    seconds: float | None
    """Null while it is under way, or if its worker was lost."""


class Delivery(Answer):
    id: str
    event: str
    type: str
    created_at: datetime
    status: DeliveryStatus
    next_attempt_at: datetime | None
    attempts: list[DeliveryAttempt]


class DeliveryFilter(Paging):
    status: DeliveryStatus | None = None


def _describe(webhook: WebhookRow) -> dict[str, Any]:
    return {name: getattr(webhook, name) for name in Webhook.model_fields}


def _describe_delivery(row: DeliveryRow) -> dict[str, Any]:
    stored = {
        name: getattr(row, name) for name in Delivery.model_fields.keys() - {"next_attempt_at"}
    }
    return stored | {"next_attempt_at": row.due_at}


@router.post("/webhooks", status_code=201, response_model=NewWebhook)
def create_webhook(change: Writing, body: WebhookRequest) -> Response:
    """Have later events of these types posted to a URL, at least once each, and signed as the
    Standard Webhooks specification says."""
    try:
        url = allowed_url(body.url, change.backend.settings.webhook_hosts)
    except RefusedAddress as refusal:
        raise InputError(str(refusal), [Problem(column="url", cause=str(refusal))]) from None
    repository.take_turn(change.db, f"webhooks of {change.workspace}")
    held = select(func.count()).where(WebhookRow.workspace == change.workspace)
    if change.db.execute(held).scalar_one() >= MOST_WEBHOOKS:
        raise ApiError(409, f"This workspace has {MOST_WEBHOOKS} webhooks, which is the limit.")
    secret = f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"
    types = list(dict.fromkeys(body.types))
    row = WebhookRow(
        workspace=change.workspace, name=body.name, url=body.url, types=types, secret=secret
    )
    change.db.add(row)
    change.db.flush()
    change.record("webhook.create", row.id, host=url.netloc.decode(), types=types)
    answer, location = _describe(row), f"/v1/webhooks/{row.id}"
    return change.commit(
        answer | {"secret": secret}, location=location, kept=answer | {"secret": None}
    )


@router.get("/webhooks", response_model=Page[Webhook])
def list_webhooks(call: Reading, paging: Annotated[Paging, Query()]) -> Response:
    """The workspace's webhooks, without their secrets."""
    return call.page(WebhookRow, paging, _describe)


@router.get("/webhooks/{id}", response_model=Webhook)
def get_webhook(call: Reading, id: str) -> Response:
    """A webhook, without its secret."""
    return json_answer(_describe(call.find(WebhookRow, id)))


@router.get("/webhooks/{id}/deliveries", response_model=Page[Delivery])
def list_deliveries(call: Reading, id: str, query: Annotated[DeliveryFilter, Query()]) -> Response:
    """Each event that was to be sent there, with every attempt."""
    conditions = [DeliveryRow.webhook == call.find(WebhookRow, id).id]
    if query.status:
        conditions.append(DeliveryRow.status == query.status)
    return call.page(DeliveryRow, query, _describe_delivery, *conditions)


@router.delete("/webhooks/{id}", status_code=204)
def delete_webhook(change: Writing, id: str) -> Response:
    """Send no more there, pending deliveries included. Its log goes too, and the events stay."""
    change.db.delete(repository.find(change.db, WebhookRow, change.workspace, id, lock=True))
    change.record("webhook.delete", id)
    return change.commit(None, 204)
