"""Panels, to and from their rows. One that an update made is stored as changes to its base."""

from collections.abc import Collection
from typing import Any

from sqlalchemy import delete, literal, select, update
from sqlalchemy.orm import Session

from creditcycle.data import Panel
from creditcycle.data.changes import changes, with_changes
from creditcycle_service.errors import not_found
from creditcycle_service.store import cache
from creditcycle_service.store.tables import PanelRow

MOST_DEPTH = 50
"""After this many changes in a row a panel is stored whole, so that loading stays quick."""


def summary(panel: Panel) -> dict[str, Any]:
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


def memory(panel: Panel) -> int:
    return sum(int(rows.memory_usage(deep=True).sum()) for rows in panel._parts()[1].values())


def add(db: Session, workspace: str, panel: Panel, name: str | None = None) -> PanelRow:
    row = PanelRow(workspace=workspace, name=name, summary=summary(panel), content=panel.to_bytes())
    db.add(row)
    db.flush()
    return row


def add_updated(db: Session, base_id: str, panel: Panel, name: str, model_id: str) -> PanelRow:
    """Store the panel that an update of a model made of the panel `base_id`."""
    base = db.get_one(PanelRow, base_id)
    row = PanelRow(workspace=base.workspace, name=name, summary=summary(panel), made_by=model_id)
    if base.depth < MOST_DEPTH:
        old = load(db, base_id)
        row.base, row.depth, row.content = base_id, base.depth + 1, changes(old, panel)
        # As any other process will load it. The id is new, so a rollback leaves nothing wrong.
        loaded = with_changes(old, row.content)
        cache.put(row.id, loaded, memory(loaded))
    else:
        row.content = panel.to_bytes()
    db.add(row)
    db.flush()
    return row


def load(db: Session, id: str) -> Panel:
    """The caller has checked whose it is."""
    return cache.cached(id, lambda: _read(db, id), memory)


def _read(db: Session, id: str) -> Panel:
    own = db.execute(select(PanelRow.base, PanelRow.content).filter_by(id=id)).one_or_none()
    if own and own.base is None:
        return Panel.from_bytes(own.content)
    if own and (base := cache.get(own.base)):
        return with_changes(base, own.content)
    # One statement, as a base may be deleted between two.
    first = select(PanelRow.id, PanelRow.base, literal(0).label("steps")).filter_by(id=id)
    chain = first.cte(recursive=True)
    chain = chain.union_all(
        select(PanelRow.id, PanelRow.base, chain.c.steps + 1).where(PanelRow.id == chain.c.base)
    )
    query = select(PanelRow.content).join(chain, chain.c.id == PanelRow.id)
    contents = db.scalars(query.order_by(chain.c.steps.desc())).all()
    if not contents:
        raise not_found(PanelRow.noun, id)
    panel = Panel.from_bytes(contents[0])
    for content in contents[1:]:
        panel = with_changes(panel, content)
    return panel


def remove(db: Session, ids: Collection[str]) -> None:
    """Delete locked panels. Others that are stored as changes to them are first stored whole."""
    left = select(PanelRow.id).where(PanelRow.base.in_(ids), PanelRow.id.not_in(ids))
    for id in db.scalars(left.order_by(PanelRow.depth)).all():
        whole = {"content": load(db, id).to_bytes(), "base": None, "depth": 0}
        db.execute(update(PanelRow).filter_by(id=id).values(whole))
    db.execute(delete(PanelRow).where(PanelRow.id.in_(ids)))
    cache.drop(*ids)
