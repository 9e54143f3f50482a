"""What a kind of job is, and what it is given to work with."""

import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import pandas as pd
import pyarrow as pa
from sqlalchemy.orm import Session

from creditcycle.data import Panel
from creditcycle.model import Model
from creditcycle.records import Result
from creditcycle.work import Piece, Progress, Work
from creditcycle_service import rendering
from creditcycle_service.store import audit, jobs, objects, repository
from creditcycle_service.store.audit import Actor
from creditcycle_service.store.objects import StoredModel
from creditcycle_service.store.tables import BlobRow, Document, FileRow, JobRow

Loaded = TypeVar("Loaded")
Value = TypeVar("Value")


class JobContext:
    """A claimed job. What it keeps is committed together with its success, or not at all."""

    def __init__(self, db: Session, row: JobRow, request: Document) -> None:
        self.id, self.request = row.parent or row.id, request
        self._db, self._row = db, row

    @cached_property
    def stored_model(self) -> StoredModel:
        assert self._row.model is not None, "the job was submitted without a model"
        row = self._row
        return objects.load_model(self._db, row.workspace, self._row.model, row.revision)

    @property
    def model(self) -> Model:
        """The revision that the job was submitted on."""
        return self.stored_model.model

    def request_without(self, *names: str) -> Document:
        """The library's part of the request, given the fields that the route adds to it."""
        return {name: value for name, value in self.request.items() if name not in names}

    def panel(self, id: str) -> Panel:
        return objects.load_panel(self._db, self._row.workspace, id)

    def unpack(self, table: type[BlobRow], id: str, parse: Callable[[bytes], Loaded]) -> Loaded:
        return objects.unpack(self._db, table, self._row.workspace, id, parse)

    def file_of(self, job: str, name: str) -> bytes:
        """Of another job, which this one `uses`."""
        row = repository.find(self._db, JobRow, self._row.workspace, job)
        return jobs.file(self._db, row, name).content

    def keep_model(self, model: Model, panel_id: str, name: str | None = None) -> str:
        """Store a model of the stored panel `panel_id`, and return its id."""
        row = self._row
        stored = objects.add_model(self._db, row.workspace, model, panel_id, name)
        actor = Actor(row.workspace, row.actor, row.request_id)
        audit.record(self._db, actor, "model.create", stored.id, name=name, job=self.id)
        return stored.id

    def keep_result(
        self,
        result: Result,
        *,
        seed: int | None = None,
        files: Mapping[str, pd.DataFrame | tuple[str, bytes]] | None = None,
        **fields: Any,
    ) -> str:
        """Store a result, and return its URL. Each of the `files` is a table to be downloaded as
        CSV, or a media type and the content.

        A job on a model gets its heading from that. Any other passes `lineage=` among the `fields`.
        """
        files = files or {}
        heading = rendering.heading(self.stored_model, seed) if self._row.model else {}
        urls = {name: f"/v1/jobs/{self.id}/files/{name}" for name in files}
        document = rendering.document(result, {"job": self.id, "files": urls}, heading, fields)
        everything = {
            **{
                name: f if isinstance(f, tuple) else (jobs.FRAME, _arrow(f))
                for name, f in files.items()
            },
            jobs.RESULT_JSON: ("application/json", rendering.to_json(document)),
            jobs.RESULT_CSV: ("text/csv", rendering.to_csv(result.rows)),
        }
        for name, (media_type, content) in everything.items():
            self._db.add(FileRow(job=self.id, name=name, media_type=media_type, content=content))
        return f"/v1/{self._row.kind}s/{self.id}"


def _arrow(frame: pd.DataFrame) -> bytes:
    table, buffer = pa.Table.from_pandas(frame, preserve_index=False), io.BytesIO()
    options = pa.ipc.IpcWriteOptions(compression="lz4")
    with pa.ipc.new_stream(buffer, table.schema, options=options) as writer:
        writer.write_table(table)
    return buffer.getvalue()


@dataclass(frozen=True)
class Kind(Generic[Value]):
    plan: Callable[[JobContext], Work[Value]]
    """Builds the work. It is called on every worker that runs some of its parts."""
    keep: Callable[[JobContext, Value], str]
    """Stores what the work merged to, and returns the job's `result_url`."""


@dataclass(frozen=True)
class UnsplitWork(Generic[Value]):
    """Work that cannot be split: it has no parts, and its merge does everything."""

    compute: Callable[[Progress], Value]
    parts = 0

    def run(self, part: int, progress: Progress) -> Piece:
        raise IndexError("it has no parts")

    def merge(self, pieces: Sequence[Piece], progress: Progress) -> Value:
        return self.compute(progress)
