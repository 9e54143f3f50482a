"""A job's life as its owner sees it: submitted, then ended exactly once.

Whoever changes a family of jobs locks the parent before its children, which rules out deadlock.
"""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import Row, delete, func, select, update
from sqlalchemy.orm import Session

from creditcycle_service.errors import ApiError
from creditcycle_service.store import events, repository
from creditcycle_service.store.audit import Actor
from creditcycle_service.store.tables import Document, FileRow, JobRow, RevisionRow

ENDED_CHANNEL = "creditcycle_job_ended"

MODELS = "/v1/models/"
"""A fit's `result_url` is this and the id of the model that it made."""

RESULT_JSON = "result.json"
RESULT_CSV = "result.csv"
FRAME = "application/vnd.apache.arrow.stream"
"""The media type of a stored data frame. It becomes CSV only if someone asks for it."""

_OF_AN_ENDED_JOB = JobRow.kind, JobRow.result_url, JobRow.error, JobRow.model, JobRow.revision


def submit(
    db: Session,
    actor: Actor,
    kind: str,
    request: Document,
    *,
    most_queued: int,
    model: str | None = None,
    revision: int | None = None,
    uses: Iterable[str] = (),
    kept: bool = False,
) -> JobRow:
    """A job that is `kept` stays until someone deletes it, if it succeeds."""
    # One submission at a time in a workspace, so that the limit is exact.
    repository.take_turn(db, f"jobs of {actor.workspace}")
    unfinished = select(func.count()).where(
        JobRow.workspace == actor.workspace, JobRow.finished_at.is_(None), JobRow.parent.is_(None)
    )
    if db.execute(unfinished).scalar_one() >= most_queued:
        raise ApiError(
            429,
            f"This workspace has {most_queued} unfinished jobs, which is the limit. "
            "Wait for some, or cancel some.",
            headers={"Retry-After": "10"},
        )
    inputs = sorted({*uses, model} if model else set(uses))
    repository.lock_inputs(db, actor.workspace, inputs)
    if model and db.get(RevisionRow, (model, revision)) is None:
        raise ApiError(404, f"Revision {revision} of {model} has been deleted.")
    job = JobRow(
        workspace=actor.workspace,
        actor=actor.name,
        request_id=actor.request_id,
        kind=kind,
        request=request,
        model=model,
        revision=revision,
        uses=inputs,
        kept=kept,
    )
    db.add(job)
    db.flush()
    return job


def end(db: Session, id: str, state: str, **columns: Any) -> bool:
    """End a job and drop its children, unless it has ended. Tells whoever waits for it."""
    if state != "succeeded":
        columns["kept"] = False
    ended = db.execute(
        update(JobRow)
        .where(JobRow.id == id, JobRow.finished_at.is_(None))
        .values(state=state, finished_at=func.clock_timestamp(), lease_until=None, **columns)
        .returning(
            *_OF_AN_ENDED_JOB, JobRow.workspace, JobRow.split, func.pg_notify(ENDED_CHANNEL, id)
        )
        .execution_options(synchronize_session=False)
    ).one_or_none()
    if ended is None:
        return False
    if ended.split:
        db.execute(delete(JobRow).where(JobRow.parent == id))
    data = {column.key: getattr(ended, column.key) for column in _OF_AN_ENDED_JOB} | model_of(ended)
    events.add(db, ended.workspace, "job.ended", job=id, status=state, **data)
    return True


def model_of(job: JobRow | Row[Any]) -> dict[str, Any]:
    """The model and revision that it works on, or that a fit has made."""
    if job.kind == "fit" and job.result_url:
        return {"model": job.result_url.removeprefix(MODELS), "revision": 1}
    return {"model": job.model, "revision": job.revision}


def status(job: JobRow) -> str:
    """From the outside, a job runs from its split until its merge is done."""
    return "running" if job.split and job.finished_at is None else job.state


def progress(db: Session, job: JobRow) -> float:
    if not job.split or job.finished_at:
        return job.progress
    children = db.scalar(select(func.avg(JobRow.progress)).where(JobRow.parent == job.id))
    return 0.95 * (children or 0.0) + 0.05 * job.progress


def file(db: Session, job: JobRow, name: str) -> FileRow:
    if job.state != "succeeded":
        raise ApiError(409, f"The job {job.id} has no result: its status is {status(job)}.")
    found = db.get(FileRow, (job.id, name))
    if found is None:
        raise ApiError(404, f"The job {job.id} has no file {name[:100]!r}.")
    return found
