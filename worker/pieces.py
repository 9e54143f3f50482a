"""What child jobs computed, kept until their parent merges it."""

import io

import numpy as np
from sqlalchemy import Integer, cast, select
from sqlalchemy.orm import Session

from creditcycle.work import Piece
from creditcycle_service.store.tables import FileRow, JobRow


def save(db: Session, child: str, part: int, piece: Piece) -> None:
    # Names go in an array of their own: they may be any text, and `savez` takes keywords.
    buffer = io.BytesIO()
    np.savez(buffer, *piece.values(), names=np.array(list(piece), dtype=str), allow_pickle=False)
    content = buffer.getvalue()
    db.add(FileRow(job=child, name=str(part), media_type="application/x-npz", content=content))


def load(db: Session, parent: str) -> list[Piece]:
    """In the order of their parts."""
    query = select(FileRow.content).join(JobRow).where(JobRow.parent == parent)
    query = query.order_by(cast(FileRow.name, Integer)).execution_options(yield_per=1)
    pieces: list[Piece] = []
    for content in db.scalars(query):
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            pieces.append({str(name): arrays[f"arr_{k}"] for k, name in enumerate(arrays["names"])})
    return pieces
