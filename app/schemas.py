"""The shapes that many routes share, for the OpenAPI document."""

from datetime import datetime
from typing import Annotated, Any, Generic, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy.orm import Session

from creditcycle.errors import Notice, Problem
from creditcycle.records import Record
from creditcycle_service.store import jobs
from creditcycle_service.store.repository import CURSOR_PATTERN
from creditcycle_service.store.tables import JobRow

Row = TypeVar("Row")

Name = Annotated[str, Field(min_length=1, max_length=200)]
Period = Annotated[str, Field(examples=["2010-03"])]
Currency = Annotated[
    str | None,
    Field(description="The ISO code of the amounts, if the portfolio names one.", examples=["USD"]),
]
JobStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class Answer(BaseModel):
    """The base of answers. Later versions may add fields, so clients must allow for more."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        # `Page[Job]` has no source, and looking for its docstrings takes 50 ms at every start.
        is_generic = bool(cls.__pydantic_generic_metadata__["parameters"])
        cls.model_config["use_attribute_docstrings"] = not is_generic


class ProblemDocument(Answer):
    """An error, as in RFC 9457."""

    type: str = Field(examples=["about:blank"])
    title: str = Field(examples=["Unprocessable Entity"])
    status: int = Field(examples=[422])
    detail: str = Field(examples=["defaults, row 7: 12 defaults among 10 exposures."])
    errors: list[Problem]


class Lineage(Answer):
    """What it takes to get the same numbers again."""

    data_hash: str
    spec: dict[str, Any]
    """The spec, or the specs by name."""
    seed: int | None
    code_version: str
    instruction_set: str


class Table(Answer, Generic[Row]):
    """Rows, which also come as CSV on `Accept: text/csv`."""

    rows: list[Row]
    warnings: list[Notice]


class FromModel(Answer):
    model: str
    revision: int
    last_period: Period
    lineage: Lineage


class ModelTable(FromModel, Table[Row], Generic[Row]):
    """Rows from one revision of a model."""


class JobResult(Table[Row], Generic[Row]):
    job: str
    lineage: Lineage
    files: dict[str, str] = Field(description="The URLs of its attachments, by name.")


class ModelJobResult(FromModel, JobResult[Row], Generic[Row]):
    """The result of a job on one revision of a model."""


class Paging(Record):
    """A list's query: take it as `Annotated[Paging, Query()]`, and subclass it to add filters."""

    cursor: Annotated[str, Field(pattern=CURSOR_PATTERN)] | None = None
    """The `next_cursor` of the page before."""
    limit: int = Field(100, ge=1, le=1000)


class Page(Answer, Generic[Row]):
    """Part of a list, newest first."""

    rows: list[Row]
    next_cursor: str | None
    """Null on the last page."""


class Job(Answer):
    id: str = Field(examples=["job_3f9c1e0b7a5d42c86e11"])
    kind: str = Field(examples=["fit"])
    status: JobStatus
    progress: float
    """The share done, from 0 to 1."""
    result_url: str | None
    error: ProblemDocument | None
    model: str | None
    """The model that it works on, or that a fit has made."""
    revision: int | None
    """The revision of `model` that the job is pinned to. A fit makes the first."""
    attempts: int
    """How often a worker has taken it up."""
    kept: bool
    """It stays until someone deletes it, whatever the retention."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None

    @classmethod
    def of(cls, db: Session, job: JobRow) -> Self:
        stored = ("id", "kind", "result_url", "error", "kept")
        times = ("created_at", "started_at", "finished_at")
        return cls.model_validate(
            {name: getattr(job, name) for name in (*stored, *times)}
            | {"status": jobs.status(job), "progress": jobs.progress(db, job)}
            | {"attempts": job.attempt, **jobs.model_of(job)}
        )
