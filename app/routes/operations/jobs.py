"""Jobs: watching, waiting for and cancelling long work, and fetching its files."""

import asyncio
import contextlib
import time
from typing import Annotated

import orjson
import pyarrow as pa
from fastapi import Query, Response
from sqlalchemy import ColumnElement, and_, or_
from starlette.concurrency import run_in_threadpool

from creditcycle.errors import stored_notices
from creditcycle_service import rendering
from creditcycle_service.app.answers import CSV, json_answer, warning_headers
from creditcycle_service.app.dependencies import Call, Change, Reading, Writing
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Job, JobStatus, Page, Paging
from creditcycle_service.errors import ApiError, not_found
from creditcycle_service.store import jobs, repository
from creditcycle_service.store.tables import JobRow

router = api_router("jobs")

_ANY_FILE = {"schema": {"type": "string", "format": "binary"}}


class JobFilter(Paging):
    status: JobStatus | None = None
    kind: str | None = None
    model: str | None = None
    """A model's id."""


def _find(call: Call, id: str, *, lock: bool = False) -> JobRow:
    job = repository.find(call.db, JobRow, call.workspace, id, lock=lock)
    if job.parent:
        raise not_found("job", id)
    return job


def _read(call: Call, id: str) -> Job:
    with call.db:
        return Job.of(call.db, _find(call, id))


def _has_status(status: JobStatus) -> ColumnElement[bool]:
    if status == "running":
        return or_(JobRow.state == status, and_(JobRow.split, JobRow.finished_at.is_(None)))
    if status == "queued":
        return and_(JobRow.state == status, ~JobRow.split)
    return JobRow.state == status


@router.get("/jobs", response_model=Page[Job])
def list_jobs(call: Reading, query: Annotated[JobFilter, Query()]) -> Response:
    """The workspace's jobs, for as long as their results are kept."""
    conditions: list[ColumnElement[bool]] = [JobRow.parent.is_(None)]
    if query.status:
        conditions.append(_has_status(query.status))
    if query.kind:
        conditions.append(JobRow.kind == query.kind)
    if query.model:
        conditions.append(
            or_(JobRow.model == query.model, JobRow.result_url == jobs.MODELS + query.model)
        )
    return call.page(JobRow, query, lambda job: Job.of(call.db, job), *conditions)


@router.get("/jobs/{id}", response_model=Job)
async def get_job(
    call: Reading,
    id: str,
    wait: Annotated[
        float, Query(ge=0, le=3600, description="Seconds to wait for the job to end.")
    ] = 0,
) -> Response:
    """A job's status and progress. With `wait`, it answers as soon as the job has ended."""
    ends, deadline = call.backend.job_ends, time.monotonic() + wait
    with ends.watch(id) as ended:
        while True:
            async with call.backend.capacity.look_ups.hold(call.workspace):
                job = await run_in_threadpool(_read, call, id)
            left = deadline - time.monotonic()
            if job.finished_at or left <= 0 or ends.closing or await call.request.is_disconnected():
                return json_answer(job)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(ended.wait(), min(left, ends.look_again_seconds))
            ended.clear()


@router.post("/jobs/{id}/cancel", response_model=Job)
def cancel_job(change: Writing, id: str) -> Response:
    """Stop a job. One that has already ended stays as it is: see the answer's `status`."""
    job = _find(change, id)
    if jobs.end(change.db, id, "cancelled"):
        change.record("job.cancel", id)
    change.db.refresh(job)
    return change.commit(Job.of(change.db, job), 200)


@router.put("/jobs/{id}/keep", response_model=Job)
def keep_job(change: Writing, id: str) -> Response:
    """Keep a job and its result until someone deletes it, whatever the retention."""
    return _set_kept(change, id, True, "job.keep")


@router.delete("/jobs/{id}/keep", response_model=Job)
def release_job(change: Writing, id: str) -> Response:
    """Let a job expire like any other. If it is older than the retention, that is at once."""
    return _set_kept(change, id, False, "job.release")


def _set_kept(change: Change, id: str, kept: bool, action: str) -> Response:
    job = _find(change, id, lock=True)
    if job.kept != kept:
        job.kept = kept
        change.record(action, id)
    return change.commit(Job.of(change.db, job), 200)


@router.delete("/jobs/{id}", status_code=204)
def delete_job(change: Writing, id: str) -> Response:
    """Delete a job that has ended, with its result. A model that it fitted stays."""
    if _find(change, id).finished_at is None:
        raise ApiError(409, f"The job {id} has not ended: cancel it first.")
    return change.delete(JobRow, id)


@router.get(
    "/jobs/{id}/files/{name}",
    response_class=Response,
    responses={200: {"content": {CSV: {"schema": {"type": "string"}}, "*/*": _ANY_FILE}}},
)
def get_job_file(call: Reading, id: str, name: str) -> Response:
    """One of the `files` of a job's result, such as the draws of a simulation."""
    with call.db:
        job = _find(call, id)
        file, result = (jobs.file(call.db, job, each) for each in (name, jobs.RESULT_JSON))
    content, media_type = file.content, file.media_type
    if media_type == jobs.FRAME:
        content, media_type = rendering.to_csv(pa.ipc.open_stream(content).read_pandas()), CSV
    headers = {"Content-Disposition": f'attachment; filename="{file.name}"'}
    headers |= warning_headers(stored_notices(orjson.loads(result.content)["warnings"]))
    return Response(content, headers=headers, media_type=media_type)
