"""Stacking, grouping, ordering and comparing tidy rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import union_categoricals

OWN_COLUMNS = {
    "transitions": ("period", "from", "to", "count"),
    "defaults": ("period", "exposures", "defaults"),
    "lgd": ("period", "lgd", "id"),
    "edf": ("period", "edf"),
    "ratings": ("firm", "date", "rating", "parent"),
    "events": ("period", "lgd", "id"),
    "exposures": ("period", "exposures"),
}
MEASURES = ("count", "exposures", "defaults", "lgd", "edf")

Codes = NDArray[np.int64]


def holds_rates(table: str, rows: pd.DataFrame) -> bool:
    """Beside a column `defaults`, or in another table, `rate` is only an attribute."""
    return table == "defaults" and "rate" in rows and "defaults" not in rows


def own_columns(table: str, rows: pd.DataFrame) -> tuple[str, ...]:
    if holds_rates(table, rows):
        return ("period", "exposures", "rate") if "exposures" in rows else ("period", "rate")
    return OWN_COLUMNS[table]


def measures_of(table: str, rows: pd.DataFrame) -> list[str]:
    return [n for n in rows.columns if n in MEASURES or (n == "rate" and holds_rates(table, rows))]


def attributes_of(table: str, rows: pd.DataFrame) -> list[str]:
    own = own_columns(table, rows)
    return [n for n in rows.columns if n not in own and not n.startswith("\t")]


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind not in "iufb"


def stack(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Like `concat`, but labels stay categorical, which keeps a long history small."""
    if len(frames) == 1:
        return frames[0]
    columns = {}
    for name in frames[0].columns:
        parts = [frame[name] for frame in frames]
        if all(isinstance(part.dtype, pd.CategoricalDtype) for part in parts):
            columns[name] = union_categoricals(parts)
        else:
            plain = [part.astype("str") if is_text(part) else part for part in parts]
            columns[name] = pd.concat(plain).array
    return pd.DataFrame(columns, frames[0].index.append([f.index for f in frames[1:]]), copy=False)


def group_codes(rows: pd.DataFrame, key: Sequence[str]) -> Codes:
    """(rows,) equal for rows that agree on `key`, and counted from 0 in order of appearance."""
    codes, size = np.zeros(len(rows), np.int64), 1
    for name in key:
        part, levels = pd.factorize(rows[name], use_na_sentinel=False)
        if size * len(levels) >= 2**62:
            codes, size = pd.factorize(codes)[0], len(rows)
        codes, size = codes * len(levels) + part, size * len(levels)
    return np.asarray(pd.factorize(codes)[0], np.int64)


def first_of_group(codes: Codes) -> Codes:
    """(groups,) the first row of each, for codes from `group_codes`."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def positions_in(old: pd.DataFrame, new: pd.DataFrame, key: Sequence[str]) -> Codes:
    """(new rows,) a row of `old` with the same key, or -1."""
    codes = group_codes(stack([old[list(key)], new[list(key)]]), key)
    position = np.full(len(codes), -1)
    position[codes[: len(old)]] = np.arange(len(old))
    return position[codes[len(old) :]]


def arranged(table: str, rows: pd.DataFrame, states: Sequence[str]) -> pd.DataFrame:
    """With the types and the order of a finished panel, whatever those of the files."""
    attributes = attributes_of(table, rows)
    own = [name for name in own_columns(table, rows)[1:] if name in rows]
    rows = rows[["period", *attributes, *own]]
    kinds = {name: "str" for name, column in rows.items() if is_text(column)}
    if not holds_rates(table, rows):
        kinds |= {name: "int64" for name in own if name in ("count", "exposures", "defaults")}
    rows = rows.astype(kinds)
    by = [] if "lgd" in own else [*attributes, *(name for name in own if name in ("from", "to"))]
    ranks = [rows["period"].to_numpy()]
    for name in by:
        codes, levels = pd.factorize(rows[name], sort=True)
        if name in ("from", "to", "rating", "initial_rating") and set(levels) <= set(states):
            codes = np.array([states.index(level) for level in levels], int)[codes]
        ranks.append(codes)
    return rows.take(np.lexsort(ranks[::-1])).reset_index(drop=True)


@dataclass(frozen=True)
class Difference:
    """The periods of the rows that were added, replaced and removed, one entry a row."""

    added: Codes
    replaced: Codes
    removed: Codes

    @property
    def periods(self) -> Codes:
        return np.unique(np.concatenate([self.added, self.replaced, self.removed]))


def difference(old: pd.DataFrame, new: pd.DataFrame, key: Sequence[str]) -> Difference:
    """Rows that went and came with the same key count as replaced. `key[0]` is the period."""
    head, tail = common_ends(old, new)
    old, new = (rows[head : len(rows) - tail] for rows in (old, new))
    both = stack([old, new[old.columns]])
    is_new = np.arange(len(both)) >= len(old)
    differing = ~_paired(group_codes(both, list(old.columns)), is_new)
    both, is_new = both[differing], is_new[differing]
    paired = _paired(group_codes(both, key), is_new)
    periods = both[key[0]].to_numpy()
    return Difference(
        periods[is_new & ~paired], periods[is_new & paired], periods[~is_new & ~paired]
    )


def common_ends(old: pd.DataFrame, new: pd.DataFrame) -> tuple[int, int]:
    """So many first rows, and so many last rows after those, are the same in both."""
    size = min(len(old), len(new))
    head = int(np.append(_equal_rows(old[:size], new[:size]), False).argmin())
    rest = size - head
    backwards = _equal_rows(old[len(old) - rest :], new[len(new) - rest :])[::-1]
    return head, int(np.append(backwards, False).argmin())


def _equal_rows(old: pd.DataFrame, new: pd.DataFrame) -> NDArray[np.bool_]:
    """(rows,) False too where telling would be slow: between types, or reordered categories."""
    equal = np.ones(len(old), bool)
    for name in old.columns:
        was, now = old[name].array, new[name].array
        if isinstance(was, pd.Categorical) and isinstance(now, pd.Categorical):
            is_extended = was.categories.equals(now.categories[: len(was.categories)])
            equal &= is_extended and was.codes == now.codes
        else:
            equal &= was.dtype == now.dtype and np.asarray((was == now) | (was.isna() & now.isna()))
    return equal


def _paired(codes: Codes, is_new: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which rows have a partner with their code on the other side, each partner used once."""
    sides = 2 * codes + is_new
    sizes = np.bincount(sides, minlength=2 * len(codes))
    rank = pd.Series(sides).groupby(sides).cumcount().to_numpy() if sizes.max(initial=0) > 1 else 0
    return np.asarray(rank < sizes[sides ^ 1])
