"""Store updates as changes, keep the retention in the database, and give workspaces turns."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def _add_filled(table: str, name: str, kind: sa.types.TypeEngine, value: str) -> None:
    op.add_column(table, sa.Column(name, kind, nullable=False, server_default=value))
    op.alter_column(table, name, server_default=None)


def upgrade() -> None:
    # Revisions differed from the first only in `last_period`, which has a column of its own.
    op.add_column("models", sa.Column("document", sa.JSON()))
    op.execute(
        """
        UPDATE models SET document = revisions.document FROM revisions
        WHERE revisions.model = models.id AND revisions.revision = 1
        """
    )
    op.alter_column("models", "document", nullable=False)
    op.drop_column("revisions", "document")

    op.add_column("panels", sa.Column("base", sa.Text(), sa.ForeignKey("panels.id")))
    _add_filled("panels", "depth", sa.Integer(), "0")
    op.add_column("panels", sa.Column("made_by", sa.Text()))
    op.execute(
        """
        UPDATE panels SET made_by = revisions.model FROM revisions
        WHERE revisions.panel = panels.id AND revisions.revision > 1
        """
    )
    op.create_index("panels_base_idx", "panels", ["base"])
    op.create_index("panels_made_by_idx", "panels", ["made_by"])

    _add_filled("jobs", "kept", sa.Boolean(), "false")
    _add_filled("workers", "reaches_broker", sa.Boolean(), "false")
    op.create_table(
        "retention",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("days", sa.Double()),
        sa.Column("restored_at", sa.DateTime(timezone=True)),
    )
    op.create_table(
        "turns",
        sa.Column("workspace", sa.Text(), sa.ForeignKey("workspaces.name"), primary_key=True),
        sa.Column("express", sa.Boolean(), primary_key=True),
        sa.Column("taken_at", sa.DateTime(timezone=True), nullable=False),
    )
