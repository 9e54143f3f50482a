"""Rows of a scenario that say themselves that they hold final values, and not raw levels."""

from typing import Any

import pandas as pd

_MARK = "transformed"


def written(rows: pd.DataFrame, *, marked: bool) -> list[dict[str, Any]]:
    mark = {_MARK: "true"} if marked else {}
    known = (row.dropna().to_dict() for _, row in rows.iterrows())
    return [row | mark for row in known if len(row) > 1]


def is_marked(given: object) -> bool:
    rows = given.to_dict("records") if isinstance(given, pd.DataFrame) else given
    return (
        isinstance(rows, list)
        and bool(rows)
        and all(isinstance(row, dict) and row.get(_MARK) in ("true", True) for row in rows)
    )


def unmarked(given: Any) -> Any:
    if isinstance(given, pd.DataFrame):
        return given.drop(columns=_MARK)
    return [{name: value for name, value in row.items() if name != _MARK} for row in given]
