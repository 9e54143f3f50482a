"""The library's panels, portfolios and models, to and from their rows.

Stored things never change, so each process keeps those that it used last.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from cachetools import LRUCache
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from creditcycle.data import Panel
from creditcycle.model import Model
from creditcycle.risk.portfolio import Portfolio, read_portfolio
from creditcycle_service.errors import ApiError, not_found
from creditcycle_service.settings import MEBIBYTE
from creditcycle_service.store import repository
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

# An entry weighs its stored bytes, and at least enough that 64 small ones fill the cache.
_CACHE_BYTES = 256 * MEBIBYTE
_cache: LRUCache[object, tuple[Any, int]] = LRUCache(
    _CACHE_BYTES, getsizeof=lambda entry: min(max(entry[1], _CACHE_BYTES // 64), _CACHE_BYTES)
)
_lock = threading.Lock()


@dataclass(frozen=True)
class StoredModel:
    """One revision of a model."""

    id: str
    revision: int
    panel_id: str
    model: Model


def _cached(key: object, load: Callable[[], tuple[Loaded, int]]) -> tuple[Loaded, int]:
    with _lock:
        entry = _cache.get(key)
    if entry is None:
        entry = load()
        with _lock:
            _cache[key] = entry
    return entry


def _unpacked(
    db: Session, table: type[BlobRow], id: str, parse: Callable[[bytes], Loaded]
) -> tuple[Loaded, int]:
    def load() -> tuple[Loaded, int]:
        content = db.scalar(select(table.content).where(table.id == id))
        if content is None:
            raise not_found(table.noun, id)
        return parse(content), len(content)

    return _cached(id, load)


def unpack(
    db: Session, table: type[BlobRow], workspace: str, id: str, parse: Callable[[bytes], Loaded]
) -> Loaded:
    """A workspace's panel or portfolio. `parse` is its class's `from_bytes`."""
    if not db.scalar(select(table.id).where(table.id == id, table.workspace == workspace)):
        raise not_found(table.noun, id)
    return _unpacked(db, table, id, parse)[0]


def describe(row: BlobRow) -> dict[str, Any]:
    return {"id": row.id, "name": row.name, "created_at": row.created_at, **row.summary}


def load_panel(db: Session, workspace: str, id: str) -> Panel:
    return unpack(db, PanelRow, workspace, id, Panel.from_bytes)


def portfolio_of(given: str | list[dict[str, Any]], unpack: Callable[..., Portfolio]) -> Portfolio:
    """A request's portfolio, which is an id or rows. `unpack` is the call's or the job's."""
    if isinstance(given, str):
        return unpack(PortfolioRow, given, Portfolio.from_bytes)
    return read_portfolio(given)


def panel_summary(panel: Panel) -> dict[str, Any]:
    return {
        "frequency": panel.frequency,
        "ratings": panel.ratings,
        "first_period": panel.first_period,
        "last_period": panel.last_period,
        "tables": {name: len(panel.frame(name)) for name in panel.tables},
        "data_hash": panel.digest,
        "warnings": panel.warnings,
        "report": panel.report,
    }


def add_panel(db: Session, workspace: str, panel: Panel, name: str | None = None) -> PanelRow:
    row = PanelRow(
        workspace=workspace, name=name, summary=panel_summary(panel), content=panel.to_bytes()
    )
    db.add(row)
    db.flush()
    return row


def resolve_model(db: Session, workspace: str, name: str, *, lock: bool = False) -> ModelRow:
    """The model with this id or alias."""
    aliased = select(AliasRow.model).where(AliasRow.workspace == workspace, AliasRow.name == name)
    query = select(ModelRow).where(
        ModelRow.workspace == workspace,
        ModelRow.id == func.coalesce(aliased.scalar_subquery(), name),
    )
    row = db.scalar(query.with_for_update(key_share=True) if lock else query)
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

    def load() -> tuple[StoredModel, int]:
        found = db.execute(
            select(RevisionRow.panel, RevisionRow.document).filter_by(model=row.id, revision=number)
        ).one_or_none()
        if found is None:
            raise not_found("model", name)
        panel, size = _unpacked(db, PanelRow, found.panel, Panel.from_bytes)
        model = Model.from_dict(found.document, panel)
        return StoredModel(row.id, number, found.panel, model), size

    return _cached((row.id, number), load)[0]


def add_model(
    db: Session, workspace: str, model: Model, panel_id: str, name: str | None = None
) -> StoredModel:
    """Store a model of the stored panel `panel_id`."""
    row = ModelRow(workspace=workspace, name=name, revision=FIRST_REVISION, summary={})
    db.add(row)
    db.flush()
    return _add_revision(db, row, model, panel_id)


def revise_model(db: Session, row: ModelRow, model: Model) -> StoredModel:
    """Store an update, with its new panel, as the next revision. `row` must be locked."""
    row.revision += 1
    panel = add_panel(db, row.workspace, model.panel, f"revision {row.revision} of {row.id}")
    stored = _add_revision(db, row, model, panel.id)
    repository.end_cached_answers(db, row.workspace)
    return stored


def _add_revision(db: Session, row: ModelRow, model: Model, panel_id: str) -> StoredModel:
    row.summary = {"panel": panel_id, "last_period": model.last_period, "engine": model.spec.engine}
    db.add(
        RevisionRow(
            model=row.id,
            revision=row.revision,
            panel=panel_id,
            last_period=model.last_period,
            document=model.to_dict(),
        )
    )
    return StoredModel(row.id, row.revision, panel_id, model)
