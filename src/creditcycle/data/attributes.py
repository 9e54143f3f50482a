"""The columns that tell the cells of a table apart."""

import pandas as pd

from creditcycle.data.panel import Panel
from creditcycle.memo import kept


def attributes(panel: Panel, block: str) -> dict[str, bool]:
    """The attributes of a block's cells, and for each whether it is text."""
    return {"series": True} if block == "macro" else dict(_attributes(panel, block))


def cell_table(panel: Panel, block: str) -> pd.DataFrame:
    """The block's table, with a transition's first rating as its attribute `rating`."""
    table = panel.frame(block)
    return table.rename(columns={"from": "rating"}) if "from" in table else table


@kept
def _attributes(panel: Panel, block: str) -> dict[str, bool]:
    frame = panel.frame(block)
    own = {a: not pd.api.types.is_numeric_dtype(frame[a]) for a in panel.attributes(block)}
    return {"rating": True, **own} if block == "transitions" else own
