"""The library's portfolios and models, to and from their rows, and any of them by its id."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import orjson
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from creditcycle.data import Panel
from creditcycle.errors import stored_notices
from creditcycle.model import Model
from creditcycle.model.document import read_document
from creditcycle.risk.portfolio import Portfolio, read_portfolio
from creditcycle_service.errors import ApiError, not_found
from creditcycle_service.store import cache, panels, repository
from creditcycle_service.store.tables import (
    AliasRow,
    BlobRow,
    ModelRow,
    PanelRow,
    PortfolioRow,
    RevisionRow,
)

Loaded = TypeVar("Loaded")

FIRST_REVISION = 1


@dataclass(frozen=True)
class StoredModel:
    """One revision of a model."""

    id: str
    revision: int
    panel_id: str
    model: Model


def _check_owner(db: Session, table: type[BlobRow], workspace: str, id: str) -> None:
    if not db.scalar(select(table.id).where(table.id == id, table.workspace == workspace)):
        raise not_found(table.noun, id)


def unpack(
    db: Session, table: type[BlobRow], workspace: str, id: str, parse: Callable[[bytes], Loaded]
) -> Loaded:
    """A workspace's portfolio. `parse` is its class's `from_bytes`."""
    _check_owner(db, table, workspace, id)

    def load() -> Loaded:
        content = db.scalar(select(table.content).where(table.id == id))
        if content is None:
            raise not_found(table.noun, id)
        return parse(content)

    return cache.cached(id, load, _memory_of_rows)


def _memory_of_rows(portfolio: Any) -> int:
    return int(portfolio.rows.memory_usage(deep=True).sum())


def describe(row: BlobRow) -> dict[str, Any]:
    own = {"id": row.id, "name": row.name, "created_at": row.created_at, **row.summary}
    return own | {"warnings": stored_notices(own["warnings"])}


def load_panel(db: Session, workspace: str, id: str) -> Panel:
    _check_owner(db, PanelRow, workspace, id)
    return panels.load(db, id)


def portfolio_of(given: str | list[dict[str, Any]], unpack: Callable[..., Portfolio]) -> Portfolio:
    """A request's portfolio, which is an id or rows. `unpack` is the call's or the job's."""
    if isinstance(given, str):
        return unpack(PortfolioRow, given, Portfolio.from_bytes)
    return read_portfolio(given)


def lock_alias(db: Session, workspace: str, name: str) -> None:
    """Keep it from being set, moved or deleted before this transaction ends."""
    repository.take_turn(db, f"alias {name} of {workspace}")


def aliases_of(db: Session, model: str) -> list[str]:
    return list(db.scalars(select(AliasRow.name).filter_by(model=model).order_by(AliasRow.name)))


def resolve_model(db: Session, workspace: str, name: str, *, lock: bool = False) -> ModelRow:
    """The model with this id or alias."""
    aliased = select(AliasRow.model).where(AliasRow.workspace == workspace, AliasRow.name == name)
    query = select(ModelRow).where(
        ModelRow.workspace == workspace,
        ModelRow.id == func.coalesce(aliased.scalar_subquery(), name),
    )
    if lock:
        query = query.with_for_update(key_share=True).execution_options(populate_existing=True)
    row = db.scalar(query)
    if row is None:
        raise not_found("model or alias", name)
    return row


def load_model(db: Session, workspace: str, name: str, revision: int | None = None) -> StoredModel:
    """A revision, by default the latest, of the model with this id or alias."""
    row = resolve_model(db, workspace, name)
    number = row.revision if revision is None else revision
    if not FIRST_REVISION <= number <= row.revision:
        raise ApiError(
            404, f"{row.id} has revisions {FIRST_REVISION} to {row.revision}, not {number}."
        )

    query = select(RevisionRow.panel, RevisionRow.last_period)
    found = db.execute(query.filter_by(model=row.id, revision=number)).one_or_none()
    if found is None:
        raise ApiError(404, f"Revision {number} of {row.id} has been deleted.")

    if (stored := cache.get((row.id, number))) is None:
        document = db.scalar(select(ModelRow.document).filter_by(id=row.id))
        if document is None:
            raise not_found("model", name)
        if number > FIRST_REVISION:
            document = read_document(document).at(found.last_period).model_dump(mode="json")
        panel = panels.load(db, found.panel)
        stored = StoredModel(row.id, number, found.panel, Model.from_dict(document, panel))
        # A model holds its panel, and about as much again once its sample has been laid out.
        size = 2 * panels.memory(panel) + 5 * len(orjson.dumps(document))
        cache.put((row.id, number), stored, size)
    return stored


def add_model(
    db: Session, workspace: str, model: Model, panel_id: str, name: str | None = None
) -> StoredModel:
    """Store a model of the stored panel `panel_id`."""
    row = ModelRow(
        workspace=workspace,
        name=name,
        revision=FIRST_REVISION,
        summary={},
        document=model.to_dict(),
    )
    db.add(row)
    db.flush()
    return _add_revision(db, row, model, panel_id)


def revise_model(db: Session, row: ModelRow, model: Model) -> StoredModel:
    """Store an update, with its new panel, as the next revision. `row` must be locked."""
    base = row.summary["panel"]
    name = f"revision {row.revision + 1} of {row.id}"
    panel = panels.add_updated(db, base, model.panel, name, row.id)
    # Or a run of updates would push every other model out.
    cache.drop((row.id, row.revision), base)
    row.revision += 1
    return _add_revision(db, row, model, panel.id)


def _add_revision(db: Session, row: ModelRow, model: Model, panel_id: str) -> StoredModel:
    last = model.last_period
    row.summary = {"panel": panel_id, "last_period": last, "engine": model.spec.engine}
    db.add(RevisionRow(model=row.id, revision=row.revision, panel=panel_id, last_period=last))
    return StoredModel(row.id, row.revision, panel_id, model)
