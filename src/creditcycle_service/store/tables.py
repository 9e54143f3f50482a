"""The schema. A change here needs a migration; a test compares the two."""

import secrets
from datetime import datetime
from typing import Annotated, Any, ClassVar

from sqlalchemy import JSON, BigInteger, DateTime, ForeignKey, Index, MetaData, Text, func, text
from sqlalchemy.dialects.postgresql import ARRAY
from sqlalchemy.orm import DeclarativeBase, Mapped, declared_attr, mapped_column

# `json`, not `jsonb`, which would reorder keys: the order of a spec's factors has meaning.
Document = dict[str, Any]
Key = Annotated[str, mapped_column(primary_key=True)]
Now = Annotated[datetime, mapped_column(server_default=func.clock_timestamp())]


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "%(table_name)s_pkey",
            "fk": "%(table_name)s_%(column_0_name)s_fkey",
            "uq": "%(table_name)s_%(column_0_name)s_key",
            "ix": "%(table_name)s_%(column_0_name)s_idx",
        }
    )
    type_annotation_map: ClassVar = {
        str: Text,
        datetime: DateTime(timezone=True),
        Document: JSON(none_as_null=True),
    }


class WorkspaceRow(Base):
    __tablename__ = "workspaces"

    name: Mapped[Key]
    generation: Mapped[int] = mapped_column(BigInteger, default=0)
    """Rises whenever a URL may come to mean something else, which ends cached answers."""
    created_at: Mapped[Now]


class OwnedRow(Base):
    """Something that one workspace owns, lists and finds by its id."""

    __abstract__ = True
    noun: ClassVar[str]

    id: Mapped[Key] = mapped_column(sort_order=-1)
    workspace: Mapped[str] = mapped_column(ForeignKey("workspaces.name"), sort_order=-1)
    created_at: Mapped[Now] = mapped_column(sort_order=-1)

    def __init__(self, **columns: Any) -> None:
        super().__init__(**{"id": f"{self.noun}_{secrets.token_hex(10)}", **columns})

    @declared_attr.directive
    def __table_args__(cls) -> tuple[Index, ...]:
        return (Index(None, "workspace", "created_at", "id"),)


class BlobRow(OwnedRow):
    """An immutable object of the library, in its own versioned format."""

    __abstract__ = True

    name: Mapped[str | None]
    summary: Mapped[Document]
    content: Mapped[bytes] = mapped_column(deferred=True)


class PanelRow(BlobRow):
    __tablename__ = "panels"
    noun = "panel"

    base: Mapped[str | None] = mapped_column(ForeignKey("panels.id"), index=True)
    """If there is one, `content` holds only the changes to that panel."""
    depth: Mapped[int] = mapped_column(default=0)
    """At most this many changes lead to it from a panel that is stored whole."""
    made_by: Mapped[str | None] = mapped_column(index=True)
    """The model whose update made it."""


class PortfolioRow(BlobRow):
    __tablename__ = "portfolios"
    noun = "portfolio"


class ModelRow(OwnedRow):
    __tablename__ = "models"
    noun = "model"

    name: Mapped[str | None]
    revision: Mapped[int]
    """The latest."""
    summary: Mapped[Document]
    document: Mapped[Document] = mapped_column(deferred=True)
    """As it was fitted. A revision differs only in its panel and its last period."""


class RevisionRow(Base):
    __tablename__ = "revisions"

    model: Mapped[Key] = mapped_column(ForeignKey("models.id", ondelete="CASCADE"))
    revision: Mapped[int] = mapped_column(primary_key=True)
    panel: Mapped[str] = mapped_column(ForeignKey("panels.id"), index=True)
    last_period: Mapped[str]
    created_at: Mapped[Now]


class AliasRow(Base):
    __tablename__ = "aliases"

    workspace: Mapped[Key] = mapped_column(ForeignKey("workspaces.name"))
    name: Mapped[Key]
    model: Mapped[str] = mapped_column(ForeignKey("models.id"), index=True)
    moved_at: Mapped[Now]


class KeyRow(OwnedRow):
    __tablename__ = "keys"
    noun = "key"

    name: Mapped[str]
    scope: Mapped[str]
    digest: Mapped[str] = mapped_column(unique=True)
    expires_at: Mapped[datetime | None]
    revoked_at: Mapped[datetime | None]


class AuditRow(OwnedRow):
    """The audit log. A trigger refuses every change to it but an insert."""

    __tablename__ = "audit"
    noun = "event"

    actor: Mapped[str]
    action: Mapped[str]
    target: Mapped[str] = mapped_column(index=True)
    details: Mapped[Document]
    request_id: Mapped[str | None]


class ReplayRow(Base):
    """The answer to a request that bore an `Idempotency-Key`."""

    __tablename__ = "replays"

    workspace: Mapped[Key] = mapped_column(ForeignKey("workspaces.name"))
    key: Mapped[Key]
    fingerprint: Mapped[str]
    status: Mapped[int]
    location: Mapped[str | None]
    body: Mapped[bytes]
    created_at: Mapped[Now] = mapped_column(index=True)


class JobRow(OwnedRow):
    __tablename__ = "jobs"
    noun = "job"

    kind: Mapped[str]
    request: Mapped[Document] = mapped_column(deferred=True)
    model: Mapped[str | None]
    revision: Mapped[int | None]
    uses: Mapped[list[str]] = mapped_column(ARRAY(Text), default=list)
    """The ids of what may not be deleted before the job ends."""
    actor: Mapped[str]
    request_id: Mapped[str | None]

    state: Mapped[str] = mapped_column(default="queued")
    """A job's public status, or `waiting` while its children run."""
    progress: Mapped[float] = mapped_column(default=0.0)
    result_url: Mapped[str | None]
    error: Mapped[Document | None]
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None] = mapped_column(index=True)
    kept: Mapped[bool] = mapped_column(default=False)
    """It stays until someone deletes it, whatever the retention."""

    attempt: Mapped[int] = mapped_column(default=0)
    """Rises with every claim. Only the holder of the latest may write."""
    crashes: Mapped[int] = mapped_column(default=0)
    worker: Mapped[str | None]
    process: Mapped[int | None]
    lease_until: Mapped[datetime | None]
    express: Mapped[bool] = mapped_column(default=False)
    """It runs in the process that its worker keeps for short jobs."""
    long: Mapped[bool] = mapped_column(default=False)
    """It is known not to be short."""
    sent_at: Mapped[Now]

    split: Mapped[bool] = mapped_column(default=False)
    """It has children. Its next claim merges their pieces."""
    parent: Mapped[str | None] = mapped_column(
        ForeignKey("jobs.id", ondelete="CASCADE"), index=True
    )
    first_part: Mapped[int | None]
    end_part: Mapped[int | None]


Index("jobs_unfinished_idx", JobRow.created_at, postgresql_where=text("finished_at IS NULL"))


class FileRow(Base):
    """A job's result, one of its attachments, or a piece that a child computed."""

    __tablename__ = "files"

    job: Mapped[Key] = mapped_column(ForeignKey("jobs.id", ondelete="CASCADE"))
    name: Mapped[Key]
    media_type: Mapped[str]
    content: Mapped[bytes]


class AlertRow(OwnedRow):
    __tablename__ = "alerts"
    noun = "alert"

    name: Mapped[str | None]
    model: Mapped[str | None] = mapped_column(ForeignKey("models.id"), index=True)
    """The one that it watches now. It moves with the alias, if there is one."""
    alias: Mapped[str | None]
    condition: Mapped[Document]
    state: Mapped[str] = mapped_column(default="clear")
    side: Mapped[str | None]
    """The threshold that the figure was beyond when it was last known."""
    since: Mapped[Now]
    last_check: Mapped[Document] = mapped_column(default=dict)


class EventRow(OwnedRow):
    __tablename__ = "events"
    noun = "evt"

    created_at: Mapped[datetime] = mapped_column(nullable=True, index=True, sort_order=-1)
    """A trigger sets it at the commit, later than that of any event which the workspace can see."""
    type: Mapped[str]
    data: Mapped[Document]


class WebhookRow(OwnedRow):
    __tablename__ = "webhooks"
    noun = "webhook"

    name: Mapped[str | None]
    url: Mapped[str]
    types: Mapped[list[str]] = mapped_column(ARRAY(Text))
    secret: Mapped[str]
    """Signing needs the secret itself, so a digest would not do."""


class DeliveryRow(OwnedRow):
    """One event on its way to one webhook."""

    __tablename__ = "deliveries"
    noun = "delivery"

    webhook: Mapped[str] = mapped_column(ForeignKey("webhooks.id", ondelete="CASCADE"))
    event: Mapped[str] = mapped_column(ForeignKey("events.id", ondelete="CASCADE"), index=True)
    type: Mapped[str]
    status: Mapped[str] = mapped_column(default="pending")
    due_at: Mapped[datetime | None] = mapped_column(server_default=func.clock_timestamp())
    """Of the next attempt, while it is pending."""
    attempts: Mapped[list[Document]] = mapped_column(JSON, default=list)


Index("deliveries_webhook_idx", DeliveryRow.webhook, DeliveryRow.due_at)
Index("deliveries_due_idx", DeliveryRow.due_at, postgresql_where=text("due_at IS NOT NULL"))


class WorkerRow(Base):
    __tablename__ = "workers"

    name: Mapped[Key]
    concurrency: Mapped[int]
    processes_started: Mapped[int] = mapped_column(default=0)
    reaches_broker: Mapped[bool] = mapped_column(default=False)
    alive_until: Mapped[datetime]
    leaving_at: Mapped[datetime | None]
    """Once it is told to stop: when its jobs must be given back."""


class TurnRow(Base):
    """When a workspace last had a job started, in an ordinary or in an express process."""

    __tablename__ = "turns"

    workspace: Mapped[Key] = mapped_column(ForeignKey("workspaces.name"))
    express: Mapped[bool] = mapped_column(primary_key=True)
    taken_at: Mapped[datetime]


class RetentionRow(Base):
    __tablename__ = "retention"

    name: Mapped[Key]
    days: Mapped[float | None]
    """It may be infinite. Null until someone chooses."""
    restored_at: Mapped[datetime | None]
