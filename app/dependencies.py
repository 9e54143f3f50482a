"""What a route works with: `Reading` to look things up, `Writing` to change them."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Annotated, Any, TypeVar

import structlog
from fastapi import Depends, Header, Request, Response
from pydantic import BaseModel
from sqlalchemy import ColumnElement
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from creditcycle.data import Panel
from creditcycle_service import rendering
from creditcycle_service.app.answers import JSON, json_answer
from creditcycle_service.app.backend import backend_of
from creditcycle_service.app.http import middleware
from creditcycle_service.app.http.auth import Caller
from creditcycle_service.app.schemas import Job, Paging
from creditcycle_service.errors import ApiError
from creditcycle_service.store import audit, deletion, jobs, objects, repository
from creditcycle_service.store.audit import Actor
from creditcycle_service.store.objects import StoredModel
from creditcycle_service.store.tables import BlobRow, OwnedRow, ReplayRow

CALL = "creditcycle.call"
IDEMPOTENCY_KEY_PATTERN = r"^[ -~]{1,255}$"

Row = TypeVar("Row", bound=OwnedRow)
Loaded = TypeVar("Loaded")

log = structlog.get_logger()


class Call:
    """One request, confined to its caller's workspace. Its methods block: use `def` routes."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.backend = backend_of(request)
        self.caller: Caller = request.scope[middleware.CALLER]
        self.workspace = self.caller.workspace

    @cached_property
    def db(self) -> Session:
        """Rolled back and closed when the request ends."""
        return self.backend.sessions()

    @property
    def holds_connection(self) -> bool:
        return "db" in vars(self) and self.db.in_transaction()

    def find(self, table: type[Row], id: str) -> Row:
        return repository.find(self.db, table, self.workspace, id)

    def unpack(self, table: type[BlobRow], id: str, parse: Callable[[bytes], Loaded]) -> Loaded:
        return objects.unpack(self.db, table, self.workspace, id, parse)

    def panel(self, id: str) -> Panel:
        return objects.load_panel(self.db, self.workspace, id)

    def page(
        self,
        table: type[Row],
        paging: Paging,
        describe: Callable[[Row], Any],
        *conditions: ColumnElement[bool],
    ) -> Response:
        """The answer of a list route."""
        rows, cursor = repository.page(
            self.db, table, self.workspace, paging.cursor, paging.limit, *conditions
        )
        return json_answer({"rows": [describe(row) for row in rows], "next_cursor": cursor})


class Change(Call):
    """A request that stores something. It ends in `commit`, `submit` or `delete`.

    The change, its audit event and the answer kept for retries are one transaction.
    """

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.actor = Actor(self.workspace, self.caller.name, request.scope[middleware.REQUEST_ID])
        self._retry: tuple[str, str] | None = None

    def expect_retries(self, key: str, fingerprint: str) -> None:
        self._retry = key, fingerprint

    def replay(self) -> Response | None:
        """The answer that this request's Idempotency-Key got before, if it did."""
        if self._retry is None:
            return None
        key, fingerprint = self._retry
        self.db.close()
        with self.db:
            kept = self.db.get(ReplayRow, (self.workspace, key))
        if kept is None:
            return None
        if kept.fingerprint != fingerprint:
            raise ApiError(422, "This Idempotency-Key was used for a different request.")
        return _response(kept.body, kept.status, kept.location, {"Idempotent-Replayed": "true"})

    def record(self, action: str, target: str, **details: Any) -> None:
        """Add an audit event, such as `record("panel.create", row.id, name=row.name)`."""
        audit.record(self.db, self.actor, action, target, **details)

    def commit(
        self, answer: Any, status: int = 201, *, location: str | None = None, kept: Any = None
    ) -> Response:
        """`kept` is what a retry gets instead, where the answer holds a secret."""
        body = b"" if answer is None else rendering.to_json(answer)
        if self._retry:
            key, fingerprint = self._retry
            replay = insert(ReplayRow).values(
                workspace=self.workspace,
                key=key,
                fingerprint=fingerprint,
                status=status,
                location=location,
                body=body if kept is None else rendering.to_json(kept),
            )
            if not self.db.scalar(replay.on_conflict_do_nothing().returning(ReplayRow.key)):
                # A twin of this request committed first. Ours is rolled back, and gets its answer.
                raise ApiError(409, "Another request with this Idempotency-Key was under way.")
        self.db.commit()
        return _response(body, status, location)

    def submit(
        self,
        kind: str,
        request: BaseModel | Mapping[str, Any],
        *,
        model: StoredModel | None = None,
        uses: Iterable[str] = (),
        kept: bool = False,
    ) -> Response:
        """Queue a job, pinned to `model`'s revision. `uses` are ids of panels and portfolios.

        A result that is `kept` stays until someone deletes it, whatever the retention.
        """
        if isinstance(request, BaseModel):
            request = request.model_dump(mode="json", by_alias=True, exclude_unset=True)
        job = jobs.submit(
            self.db,
            self.actor,
            kind,
            dict(request),
            most_queued=self.backend.settings.max_queued_jobs,
            model=model.id if model else None,
            revision=model.revision if model else None,
            uses=uses,
            kept=kept,
        )
        self.record("job.submit", job.id, kind=kind, uses=job.uses, revision=job.revision)
        response = self.commit(Job.of(self.db, job), 202, location=f"/v1/jobs/{job.id}")
        self.backend.broker.send([job.id])
        log.info("job accepted", job_id=job.id, kind=kind)
        return response

    def delete(self, table: type[OwnedRow], id: str) -> Response:
        """Refused with 409 while a model, an alias or an unfinished job uses it."""
        for other in deletion.delete(self.db, table, self.workspace, id):
            self.record(f"{other.partition('_')[0]}.delete", other, model=id)
        self.record(f"{table.noun}.delete", id)
        return self.commit(None, 204)


def _response(
    body: bytes, status: int, location: str | None, headers: Mapping[str, str] | None = None
) -> Response:
    located = {"Location": location} if location else {}
    return Response(body, status, {**located, **(headers or {})}, JSON if body else None)


async def reading(request: Request) -> Call:
    return request.scope[CALL]


async def writing(
    request: Request,
    idempotency_key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key",
            pattern=IDEMPOTENCY_KEY_PATTERN,
            description="A retry with the same key gets the first answer and changes nothing.",
        ),
    ] = None,
) -> Change:
    return request.scope[CALL]


Reading = Annotated[Call, Depends(reading)]
Writing = Annotated[Change, Depends(writing)]
"""A route that takes this needs the scope `write`, and honours `Idempotency-Key`."""
