"""Groups of cells: all of them together, and then the levels of chosen attributes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from creditcycle.design.tables import distinct
from creditcycle.records import Mask

ALL = "all"


class Subset(NamedTuple):
    """The cells that have, for each of some attributes, one of its levels."""

    name: str
    levels: Mapping[str, Sequence[str]]

    def holds(self, cells: pd.DataFrame) -> Mask:
        has = (cells[name].isin(own).to_numpy() for name, own in self.levels.items())
        return np.all([np.ones(len(cells), bool), *has], axis=0)


_EVERY = Subset("", {})


@dataclass(frozen=True)
class Groups:
    groupings: tuple[pd.DataFrame, ...]  # the distinct values of some attributes; first, of none
    subsets: tuple[Subset, ...]  # the cells that each grouping divides

    @classmethod
    def of(
        cls,
        cells: pd.DataFrame,
        by: Iterable[Sequence[str]],
        ratings: Sequence[str],
        subsets: Iterable[Subset] = (),
    ) -> "Groups":
        """`by` lists the attributes of each grouping. Ratings come in the order of the scale. A
        subset is a group too, and is divided by the groupings that do not share its attributes."""
        ranks = {rating: k for k, rating in enumerate(ratings)}
        crossed, groupings, divided = dict.fromkeys(map(tuple, by)), [], []
        for subset in (_EVERY, *subsets):
            own = cells[subset.holds(cells)]
            for columns in ((), *(each for each in crossed if not set(each) & set(subset.levels))):
                levels = distinct(own[list(columns)])[0].sort_values(
                    list(columns),
                    key=lambda column: column.map(ranks) if column.name == "rating" else column,
                    kind="stable",
                    ignore_index=True,
                )
                groupings.append(levels if columns else pd.DataFrame(index=range(1)))
                divided.append(subset)
        return cls(tuple(groupings), tuple(divided))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def labels(self) -> pd.DataFrame:
        """A group's attributes as `by` and their values as `group`, each joined by colons. In a
        subset, both begin with its name."""
        names = [
            (":".join([*start, *levels.columns]), ":".join([*start, *map(_text, values)]))
            for levels, subset in zip(self.groupings[1:], self.subsets[1:], strict=True)
            for start in [[subset.name] if subset.name else []]
            for values in levels.to_numpy(object)
        ]
        return pd.DataFrame([(ALL, ALL), *names], columns=["by", "group"])

    @cached_property
    def places(self) -> list[range]:
        """The groups of each grouping."""
        ends = np.cumsum([len(levels) for levels in self.groupings])
        return [range(end - len(g), end) for g, end in zip(self.groupings, ends, strict=True)]

    def only(self, kept: Sequence[int]) -> "Groups":
        """The whole, and the groups at these places."""
        chosen = [
            (levels[np.isin(places, [0, *kept])], subset)
            for levels, subset, places in zip(
                self.groupings, self.subsets, self.places, strict=True
            )
        ]
        return Groups(*zip(*(each for each in chosen if len(each[0])), strict=True))

    def members(self, cells: pd.DataFrame) -> sparse.csr_array:  # (groups, cells) of 0 and 1
        group = []
        for levels, subset, places in zip(self.groupings, self.subsets, self.places, strict=True):
            found = np.zeros(len(cells), int)
            if len(levels.columns) == 1:  # the usual case, and several times quicker
                (name,) = levels
                found = pd.Index(levels[name]).get_indexer(cells[name])
            elif len(levels.columns):
                own = pd.MultiIndex.from_frame(cells[levels.columns])
                found = pd.MultiIndex.from_frame(levels).get_indexer(own)
            group.append(np.where((found >= 0) & subset.holds(cells), found + places.start, -1))
        at = np.concatenate(group).astype(int), np.tile(np.arange(len(cells)), len(group))
        known = at[0] >= 0
        return sparse.csr_array(
            (np.ones(known.sum()), (at[0][known], at[1][known])), (len(self), len(cells))
        )


def _text(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"
