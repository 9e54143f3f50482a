"""A panel stored as its differences from an earlier one.

A changed frame is stored as the rows that are new, and as runs that say where all its rows come
from: positions in the old rows followed by the new ones. The levels of a categorical column, such
as the names of firms, are stored in the same way.
"""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from creditcycle.data import storage
from creditcycle.data.panel import Panel
from creditcycle.data.tables.frames import common_ends

_NOUN = "change"
Frames = Mapping[str, pd.DataFrame]


def changes(old: Panel, new: Panel) -> bytes:
    """What `with_changes` needs to make `new` of `old`."""
    before, (manifest, after) = old._parts()[1], new._parts()
    how: dict[str, str] = {}
    stored: dict[str, pd.DataFrame] = {}
    for name, rows in after.items():
        rows = rows.reset_index(drop=True)
        if name in before and _same(before[name], rows):
            how[name] = "same"
        elif name in before and (patch := _patch(name, before[name], rows)):
            how[name] = "patched"
            stored |= patch
        else:
            how[name], stored[name] = "whole", rows
    # Most of a small change is the headers of its frames, which `pack` does not compress.
    return zlib.compress(storage.pack({"panel": manifest, "how": how}, stored, _NOUN), 1)


def with_changes(old: Panel, content: bytes) -> Panel:
    """The new panel shares with `old` the frames that did not change."""
    manifest, stored = storage.unpack(zlib.decompress(content), _NOUN)
    before = old._parts()[1]
    frames = {}
    for name, how in manifest["how"].items():
        if how == "patched":
            frames[name] = _patched(name, before[name], stored)
        else:
            frames[name] = (before if how == "same" else stored)[name]
    return Panel._of_parts(manifest["panel"], frames)


def _same(old: pd.DataFrame, new: pd.DataFrame) -> bool:
    # `equals` takes categoricals whose levels are in another order for the same.
    return old.reset_index(drop=True).equals(new) and all(
        _levels(old[column]).equals(_levels(new[column])) for column in _categorical(new)
    )


def _categorical(rows: pd.DataFrame) -> list[str]:
    return list(rows.select_dtypes("category"))


def _levels(column: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"level": column.cat.categories.astype("str")})


def _patch(name: str, old: pd.DataFrame, new: pd.DataFrame) -> Frames | None:
    """None if the columns differ, or the patch would not give exactly the new rows."""
    if list(old.dtypes.astype(str).items()) != list(new.dtypes.astype(str).items()):
        return None
    patch: dict[str, pd.DataFrame] = {}
    old_codes, new_codes = {}, {}
    for position, column in enumerate(_categorical(new)):
        levels = _levels(old[column]), _levels(new[column])
        sources = _sources(*levels)
        patch |= _encoded(f"{name}.{position}", len(levels[0]), levels[1], sources)
        old_codes[column] = _recoded(old[column], sources)
        new_codes[column] = new[column].cat.codes.astype(np.int32)
    coded = new.assign(**new_codes)
    patch |= _encoded(name, len(old), coded, _sources(old.assign(**old_codes), coded))
    # Two rows may have one hash.
    return patch if _same(_patched(name, old, patch), new) else None


def _patched(name: str, old: pd.DataFrame, patch: Frames) -> pd.DataFrame:
    levels, codes = {}, {}
    for position, column in enumerate(_categorical(old)):
        levels[column], sources = _decoded(f"{name}.{position}", _levels(old[column]), patch)
        codes[column] = _recoded(old[column], sources)
    rows = _decoded(name, old.assign(**codes), patch)[0]
    for column, each in levels.items():
        categories = pd.Index(each["level"].array)
        rows[column] = pd.Categorical.from_codes(rows[column], categories, old[column].cat.ordered)
    return rows


def _recoded(column: pd.Series, sources: np.ndarray) -> np.ndarray:
    """The column's codes among new levels. `sources` (new levels,) are their old codes."""
    count = len(column.cat.categories)
    kept = np.flatnonzero((sources >= 0) & (sources < count))
    recoding = np.full(count + 1, -1, np.int32)  # The last is for the code of a missing value.
    recoding[sources[kept]] = kept
    return recoding[column.cat.codes]


def _sources(old: pd.DataFrame, new: pd.DataFrame) -> np.ndarray:
    """(new rows,) the position of an equal old row, or -1."""
    head, tail = common_ends(old, new)
    was, now = (_hashes(rows[head : len(rows) - tail]) for rows in (old, new))
    found = was.get_indexer(now)
    between = np.where(found < 0, -1, head + found)
    return np.concatenate([np.arange(head), between, np.arange(len(old) - tail, len(old))])


def _hashes(rows: pd.DataFrame) -> pd.Index:
    """Equal rows are told apart by their order."""
    hashes = pd.util.hash_pandas_object(rows, index=False)
    index = pd.Index(hashes)
    if index.is_unique:
        return index
    return pd.Index(hashes + hashes.groupby(hashes.to_numpy()).cumcount().astype(np.uint64))


def _encoded(name: str, old_count: int, new: pd.DataFrame, sources: np.ndarray) -> dict[str, Any]:
    """`sources` (new rows,) are positions among the old rows, or -1."""
    is_new = sources < 0
    positions = np.where(is_new, old_count + np.cumsum(is_new) - 1, sources)
    starts = np.flatnonzero(np.diff(positions, prepend=-2) != 1)
    runs = {"start": positions[starts], "length": np.diff(starts, append=len(positions))}
    added = {f"{name}.added": new[is_new].reset_index(drop=True)} if is_new.any() else {}
    return {f"{name}.runs": pd.DataFrame(runs), **added}


def _decoded(name: str, old: pd.DataFrame, patch: Frames) -> tuple[pd.DataFrame, np.ndarray]:
    starts, lengths = patch[f"{name}.runs"].to_numpy().T
    positions = np.arange(lengths.sum()) + np.repeat(starts - lengths.cumsum() + lengths, lengths)
    if (added := patch.get(f"{name}.added")) is not None:
        old = pd.concat([old, added], ignore_index=True)
    return old.take(positions).reset_index(drop=True), positions
