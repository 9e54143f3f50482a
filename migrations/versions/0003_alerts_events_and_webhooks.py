"""Add alerts, events, webhooks and their deliveries."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY

revision = "0003"
down_revision = "0002"

_TIME = sa.DateTime(timezone=True)
_NOW = sa.func.clock_timestamp()


def _create_owned(table: str, *columns: sa.Column) -> None:
    op.create_table(
        table,
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("workspace", sa.Text(), sa.ForeignKey("workspaces.name"), nullable=False),
        sa.Column("created_at", _TIME, nullable=False, server_default=_NOW),
        *columns,
    )
    op.create_index(f"{table}_workspace_idx", table, ["workspace", "created_at", "id"])


def _part_of(name: str) -> sa.Column:
    return sa.Column(
        name, sa.Text(), sa.ForeignKey(f"{name}s.id", ondelete="CASCADE"), nullable=False
    )


def upgrade() -> None:
    _create_owned(
        "alerts",
        sa.Column("name", sa.Text()),
        sa.Column("model", sa.Text(), sa.ForeignKey("models.id")),
        sa.Column("alias", sa.Text()),
        sa.Column("condition", sa.JSON(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("side", sa.Text()),
        sa.Column("since", _TIME, nullable=False, server_default=_NOW),
        sa.Column("last_check", sa.JSON(), nullable=False),
    )
    op.create_index("alerts_model_idx", "alerts", ["model"])

    _create_owned(
        "events",
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("data", sa.JSON(), nullable=False),
    )
    op.alter_column("events", "created_at", nullable=True, server_default=None)
    op.create_index("events_created_at_idx", "events", ["created_at"])
    # The lock lasts until the commit is visible, so a workspace's events appear in the order of
    # their times, even if the clock is set back. Taken inside COMMIT, it is the last lock of its
    # transaction, and no client that stalls can hold it. A restored event has its time already.
    op.execute(
        """
        CREATE FUNCTION stamp_event() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN
            PERFORM pg_advisory_xact_lock(1, hashtext('events of ' || NEW.workspace));
            UPDATE events SET created_at = greatest(
                clock_timestamp(),
                (SELECT max(created_at) + interval '1 microsecond' FROM events
                 WHERE workspace = NEW.workspace)
            ) WHERE id = NEW.id;
            RETURN NULL;
        END $$
        """
    )
    op.execute(
        """
        CREATE CONSTRAINT TRIGGER stamped_at_commit AFTER INSERT ON events
        DEFERRABLE INITIALLY DEFERRED
        FOR EACH ROW WHEN (NEW.created_at IS NULL) EXECUTE FUNCTION stamp_event()
        """
    )

    _create_owned(
        "webhooks",
        sa.Column("name", sa.Text()),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("types", ARRAY(sa.Text()), nullable=False),
        sa.Column("secret", sa.Text(), nullable=False),
    )
    _create_owned(
        "deliveries",
        _part_of("webhook"),
        _part_of("event"),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("due_at", _TIME, server_default=_NOW),
        sa.Column("attempts", sa.JSON(), nullable=False),
    )
    op.create_index("deliveries_webhook_idx", "deliveries", ["webhook", "due_at"])
    op.create_index("deliveries_event_idx", "deliveries", ["event"])
    is_pending = sa.text("due_at IS NOT NULL")
    op.create_index("deliveries_due_idx", "deliveries", ["due_at"], postgresql_where=is_pending)
