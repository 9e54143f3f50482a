"""Levels of an attribute that are sums of its other levels, and would count each firm twice."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from creditcycle.data.readers import totals, values
from creditcycle.data.readers.layout import TOTALS
from creditcycle.data.readers.sheet import Sheet
from creditcycle.data.tables import frames
from creditcycle.records import Floats, Mask

_MOST_LEVELS, _MOST_VALUES = 60, 2_000_000
_LEAST_EVIDENCE = 3
"""How many different sums a level must match, if its name does not say that it is a total."""


def drop_totals(
    sheet: Sheet, names: Sequence[str], read: Mapping[str, Any], like: pd.DataFrame | None
) -> None:
    """`read` has the table's own columns. A level that the table already has is never a total."""
    labels = [name for name in names if name == "rating" or not values.is_numeric(sheet, name)]
    for name in labels:
        column = sheet.columns[name]
        known = list(like[name].unique()) if like is not None and name in like else []
        new = ~column.among([str(level) for level in known])
        found = column.among(TOTALS) & new & (max(len(new), len(known)) > 1)
        if 2 < len(new) <= _MOST_LEVELS and new.any():
            named = column.matches(totals.LABEL) | bool(known)
            found = _sums(_by_level(sheet, name, labels, read), found, named, new)
        if found.any():
            sheet.drop(column.spread(found, False), f"a total over {name}")
            sheet.columns[name] = column.without(found)
        elif column.among(["all"]).any() and len(new) > 1:
            message = f"If the level 'all' of {name!r} is a total, leave it out with `where`."
            sheet.read_log.warn("possible_total", message)


def _by_level(sheet: Sheet, name: str, labels: Sequence[str], read: Mapping[str, Any]) -> Floats:
    """(levels, measures, groups) where a group is a period and the other attributes."""
    column = sheet.columns[name]
    keys = {n: sheet.columns[n].codes for n in labels if n != name}
    keys |= {n: pd.factorize(read[n])[0] for n in ("period", "from", "to") if n in read}
    group, rows = (
        frames.group_codes(pd.DataFrame(keys), list(keys)),
        sheet.kept & (column.codes >= 0),
    )
    measures = [read[n] for n in ("exposures", "defaults", "count") if n in read]
    rows &= group < (groups := min(group.max() + 1, _MOST_VALUES // len(column.texts)))
    table = np.zeros((len(column.texts), len(measures), groups))
    for k, measure in enumerate(measures):
        table[column.codes[rows], k, group[rows]] = np.nan_to_num(measure[rows])
    return table


def _sums(table: Floats, found: Mask, named: Mask, new: Mask) -> Mask:
    """With the levels that equal a run of two or more others wherever they are given."""
    found = found.copy()
    for level in np.argsort(table[:, :1].sum(axis=(1, 2))):
        given = table[level].any(axis=0)
        own = table[level][:, given]
        evidence = len(np.unique(own, axis=1).T) if own.size else 0
        if found[level] or not new[level] or evidence < (1 if named[level] else _LEAST_EVIDENCE):
            continue
        others = table[~found & (np.arange(len(found)) != level)][:, :, given]
        others = others[others.any(axis=(1, 2))]
        upto = np.cumsum(np.concatenate([np.zeros((1, *own.shape)), others]), axis=0)
        whole = upto.sum(axis=(1, 2))
        runs = np.argwhere(np.triu(np.isclose(whole - whole[:, None], own.sum(), 1e-9), 2))
        found[level] = any(np.allclose(upto[end] - upto[first], own, 1e-9) for first, end in runs)
    return found
