"""Finding and listing what a workspace owns. Every query here names the workspace."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import TypeVar

from sqlalchemy import ColumnElement, func, select, tuple_, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from creditcycle_service.errors import not_found
from creditcycle_service.store.tables import (
    JobRow,
    ModelRow,
    OwnedRow,
    PanelRow,
    PortfolioRow,
    WorkspaceRow,
)

Row = TypeVar("Row", bound=OwnedRow)

CURSOR_PATTERN = r"^[0-9]{1,17}\.[a-z0-9_]{1,40}$"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)
_INPUTS: dict[str, type[OwnedRow]] = {t.noun: t for t in (PanelRow, PortfolioRow, ModelRow, JobRow)}


def ensure_workspace(db: Session, name: str) -> None:
    db.execute(insert(WorkspaceRow).values(name=name).on_conflict_do_nothing())


def end_cached_answers(db: Session, workspace: str) -> None:
    """Call it in the transaction that changes what a URL of the workspace means."""
    db.execute(
        update(WorkspaceRow)
        .where(WorkspaceRow.name == workspace)
        .values(generation=WorkspaceRow.generation + 1)
    )


def take_turn(db: Session, subject: str) -> None:
    """One transaction at a time for something that has no row to lock."""
    db.execute(select(func.pg_advisory_xact_lock(func.hashtext(subject))))


def find(db: Session, table: type[Row], workspace: str, id: str, *, lock: bool = False) -> Row:
    query = select(table).where(table.id == id, table.workspace == workspace)
    if lock:
        query = query.with_for_update().execution_options(populate_existing=True)
    row = db.scalar(query)
    if row is None:
        raise not_found(table.noun, id)
    return row


def page(
    db: Session,
    table: type[Row],
    workspace: str,
    cursor: str | None,
    limit: int,
    *conditions: ColumnElement[bool],
    oldest_first: bool = False,
) -> tuple[list[Row], str | None]:
    """Rows, by default newest first, and the cursor of the next page if there is one."""
    query = select(table).where(table.workspace == workspace, *conditions)
    key = table.created_at, table.id
    if cursor:
        ticks, id = cursor.split(".")
        place, start = tuple_(*key), (_EPOCH + int(ticks) * _TICK, id)
        query = query.where(place > start if oldest_first else place < start)
    order = [column.asc() if oldest_first else column.desc() for column in key]
    rows = db.scalars(query.order_by(*order).limit(limit + 1)).all()
    return list(rows[:limit]), cursor_at(rows[limit - 1]) if len(rows) > limit else None


def cursor_at(row: OwnedRow) -> str:
    return f"{(row.created_at - _EPOCH) // _TICK}.{row.id}"


def lock_inputs(db: Session, workspace: str, ids: Iterable[str]) -> None:
    """Keep panels, portfolios, models and jobs from being deleted before this transaction ends."""
    for id in ids:
        table = _INPUTS[id.partition("_")[0]]
        query = select(table.id).where(table.id == id, table.workspace == workspace)
        if db.scalar(query.with_for_update(read=True, key_share=True)) is None:
            raise not_found(table.noun, id)
