"""The unit that a cell's number format gives its value."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from creditcycle.data import units
from creditcycle.data.readers.column import SheetColumn

FRACTION = "fraction"
"""Of a cell that shows as a percentage: 0.8% holds 0.008."""

CellUnits: TypeAlias = defaultdict[int, defaultdict[str, list[int]]]
"""Of one sheet: by column and unit, the rows. Both count from 0."""

_BUILT_IN = {9: "0%", 10: "0.00%"}
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|([$€£¥])')


def no_units() -> CellUnits:
    return defaultdict(lambda: defaultdict(list))


def units_of_styles(styles: Sequence[int], codes: Mapping[int, str]) -> dict[int, str]:
    """By its position, the unit of each style that has one. `styles` are their formats' numbers."""
    by_number = {n: _unit_of(codes.get(n) or _BUILT_IN.get(n, "")) for n in set(styles)}
    return {k: by_number[number] for k, number in enumerate(styles) if by_number[number]}


def _unit_of(code: str) -> str:
    code = code[:255].partition(";")[0]
    digits = _LITERAL.sub("", code)
    if "%" in digits:
        return FRACTION
    said = "".join("".join(parts) for parts in _LITERAL.findall(code))
    if re.search(r"[0#],+(?![0#,])", digits):  # it shows thousands, but holds the whole amount
        return units.currency_in(said) or ""
    return said.strip() if units.is_unit(said) else ""


def column_of(cells: Sequence[Any], rows_by_unit: Mapping[str, list[int]]) -> SheetColumn:
    parts, place = [SheetColumn.of_values(cells)], np.arange(len(cells))
    for unit, rows in rows_by_unit.items():
        rows = [row for row in rows if row < len(cells) and type(cells[row]) in (int, float)]
        part = parts[0].take(np.array(rows, np.intp))
        place[rows] = sum(map(len, parts)) + np.arange(len(rows))
        parts.append(part.with_formats(pa.repeat(unit, len(part.texts))))
    return SheetColumn.stacked(parts).take(place) if rows_by_unit else parts[0]
