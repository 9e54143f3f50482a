"""The columns that tell the cells of a table apart."""

import pandas as pd

from creditcycle.data.panel import Panel


def attributes(panel: Panel, block: str) -> dict[str, bool]:
    """The attributes of a block's cells, and for each whether it is text."""
    if block == "macro":
        return {"series": True}
    frame = panel.frame(block)
    own = {a: not pd.api.types.is_numeric_dtype(frame[a]) for a in panel.attributes(block)}
    return {"rating": True, **own} if block == "transitions" else own
