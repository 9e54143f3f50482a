"""Deleting what a workspace owns, and pruning a model's revisions. Nothing in use goes."""

import sqlalchemy as sa
from sqlalchemy import any_, or_, select
from sqlalchemy.orm import Session

from creditcycle_service.errors import ApiError
from creditcycle_service.store import alerts, panels, repository
from creditcycle_service.store.tables import (
    AliasRow,
    JobRow,
    ModelRow,
    OwnedRow,
    PanelRow,
    RevisionRow,
)

_NEEDS_ITS_INPUTS = or_(JobRow.finished_at.is_(None), JobRow.kept)


def delete(db: Session, table: type[OwnedRow], workspace: str, id: str) -> list[str]:
    """Delete a panel, portfolio, model or job, unless something still uses it.

    Returns the ids of what went with it: a model's alerts, and the panels that its updates made.
    """
    row = repository.find(db, table, workspace, id, lock=True)
    users = {
        "the model": select(RevisionRow.model).where(RevisionRow.panel == id).distinct(),
        "the alias": select(AliasRow.name).where(AliasRow.model == id),
        "the unfinished job": select(JobRow.id).where(
            JobRow.finished_at.is_(None), JobRow.uses.contains([id])
        ),
    }
    found = [f"{noun} {n}" for noun, query in users.items() for n in db.scalars(query.limit(3))]
    if found:
        raise ApiError(409, f"The {table.noun} {id} is still used by {', '.join(found)}.")
    gone = alerts.delete_of_model(db, id) if table is ModelRow else []
    if table is PanelRow:
        panels.remove(db, [id])
    else:
        db.delete(row)
        db.flush()
    gone += _delete_unused_panels(db, workspace, id) if table is ModelRow else []
    repository.end_cached_answers(db, workspace)
    return gone


def prune(db: Session, workspace: str, model: str, before: int) -> tuple[list[int], list[str]]:
    """Delete the revisions before a number, and return them with the panels that went too.

    The latest stays, and so does any that an unfinished or a kept job is pinned to.
    """
    # This lock, unlike an update's, also makes a job that is being submitted wait.
    row = repository.find(db, ModelRow, workspace, model, lock=True)
    pinned = select(JobRow.id).where(
        JobRow.workspace == workspace,
        JobRow.model == model,
        JobRow.revision == RevisionRow.revision,
        _NEEDS_ITS_INPUTS,
    )
    old = sa.delete(RevisionRow).where(
        RevisionRow.model == model,
        RevisionRow.revision < min(before, row.revision),
        ~pinned.exists(),
    )
    revisions = sorted(db.scalars(old.returning(RevisionRow.revision)))
    gone = _delete_unused_panels(db, workspace, model)
    repository.end_cached_answers(db, workspace)
    return revisions, gone


def _delete_unused_panels(db: Session, workspace: str, model: str) -> list[str]:
    of_revision = select(RevisionRow.model).where(RevisionRow.panel == PanelRow.id)
    of_job = select(JobRow.id).where(
        JobRow.workspace == workspace, PanelRow.id == any_(JobRow.uses), _NEEDS_ITS_INPUTS
    )
    made = select(PanelRow.id).where(PanelRow.made_by == model).order_by(PanelRow.created_at)
    # Locked first, so that the next statement sees every job that has taken one up.
    db.execute(made.with_for_update())
    unused = list(db.scalars(made.where(~of_revision.exists(), ~of_job.exists())))
    panels.remove(db, unused)
    return unused
