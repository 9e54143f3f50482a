"""Groups of cells: all of them together, and then the levels of chosen attributes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from creditcycle.design.tables import distinct

ALL = "all"


@dataclass(frozen=True)
class Groups:
    groupings: tuple[pd.DataFrame, ...]  # the distinct values of some attributes; first, of none

    @classmethod
    def of(
        cls, cells: pd.DataFrame, by: Iterable[Sequence[str]], ratings: Sequence[str]
    ) -> "Groups":
        """`by` lists the attributes of each grouping. Ratings come in the order of the scale."""
        ranks = {rating: k for k, rating in enumerate(ratings)}
        groupings = [pd.DataFrame(index=range(1))]
        for columns in dict.fromkeys(map(tuple, by)):
            levels = distinct(cells[list(columns)])[0].sort_values(
                list(columns),
                key=lambda column: column.map(ranks) if column.name == "rating" else column,
                kind="stable",
                ignore_index=True,
            )
            groupings.append(levels)
        return cls(tuple(groupings))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def labels(self) -> pd.DataFrame:
        """A group's attributes as `by` and their values as `group`, each joined by colons."""
        names = [
            (":".join(levels.columns), ":".join(map(_text, values)))
            for levels in self.groupings[1:]
            for values in levels.itertuples(index=False)
        ]
        return pd.DataFrame([(ALL, ALL), *names], columns=["by", "group"])

    @cached_property
    def places(self) -> list[range]:
        """The groups of each grouping."""
        ends = np.cumsum([len(levels) for levels in self.groupings])
        return [range(end - len(g), end) for g, end in zip(self.groupings, ends, strict=True)]

    def only(self, kept: Sequence[int]) -> "Groups":
        """The whole, and the groups at these places."""
        rest = zip(self.groupings[1:], self.places[1:], strict=True)
        chosen = [levels[np.isin(places, kept)] for levels, places in rest]
        return Groups((self.groupings[0], *(levels for levels in chosen if len(levels))))

    def members(self, cells: pd.DataFrame) -> sparse.csr_array:  # (groups, cells) of 0 and 1
        group = [np.zeros(len(cells))]
        for levels, places in zip(self.groupings[1:], self.places[1:], strict=True):
            found = pd.MultiIndex.from_frame(levels).get_indexer(
                pd.MultiIndex.from_frame(cells[levels.columns])
            )
            group.append(np.where(found < 0, -1, found + places.start))
        at = np.concatenate(group).astype(int), np.tile(np.arange(len(cells)), len(group))
        known = at[0] >= 0
        return sparse.csr_array(
            (np.ones(known.sum()), (at[0][known], at[1][known])), (len(self), len(cells))
        )


def _text(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"
