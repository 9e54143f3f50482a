"""Whether a portfolio's obligors share their family's variation as the sample's firms did."""

import pandas as pd

from creditcycle.errors import Notice, listing
from creditcycle.model import Fitted


def diversified_away(fitted: Fitted, cells: pd.DataFrame) -> tuple[Notice, ...]:
    """Each distinct value of a numeric attribute has a draw of its own. More values than the
    sample's periods had make more independent draws than the precision was estimated for."""
    block = fitted.pd_block
    layout = fitted.design.blocks[block]
    if not (layout.numeric and fitted.design.count_family(block).shares_variation):
        return ()

    def most_values(rows: pd.DataFrame) -> int:
        alike = ["period", *layout.levels]
        return int(rows[[*alike, *layout.numeric]].drop_duplicates().groupby(alike).size().max())

    ours, theirs = most_values(cells.assign(period=0)), most_values(fitted.sample.block(block).rows)
    if ours <= theirs:
        return ()
    message = (
        f"Obligors share the {fitted.design.family(block).name}'s variation only where they agree "
        f"in {listing(layout.numeric)}. Obligors that are otherwise alike have up to {ours:,} "
        f"values there, and had at most {theirs:,} in a period of the sample. So the variation "
        "diversifies away, and the tail is too thin. Round the values to those of the panel."
    )
    return (Notice("shared_variation_diversified", message),)
