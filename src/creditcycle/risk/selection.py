"""A selection of cells, and its firms at risk in every period."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from creditcycle.data.attributes import attributes
from creditcycle.design.cells import Cells, aged
from creditcycle.design.tables import default_counts
from creditcycle.errors import InputError, listing
from creditcycle.model import Fitted
from creditcycle.model.cache import cached
from creditcycle.records import Mask, Record


def _conditions(given: Any) -> Any:
    """Also `{"region": "US"}`, `"region=US"` and `["region=US", "region=EU"]`."""
    if isinstance(given, Mapping):
        return {k: v if isinstance(v, list | tuple) else [v] for k, v in given.items()}
    if not isinstance(given, list | tuple | str):
        return given
    conditions: dict[str, list[str]] = {}
    for condition in [given] if isinstance(given, str) else given:
        name, equals, value = str(condition).partition("=")
        if not equals:
            raise ValueError(f"{condition!r} is not of the form attribute=value")
        conditions.setdefault(name, []).append(value)
    return conditions


Where = dict[str, tuple[str | float, ...]]


class Selection(Record):
    """Some of the cells of the block behind the PDs."""

    where: Annotated[Where, BeforeValidator(_conditions)] = Field(default_factory=dict)
    """The cells that have, for each of these attributes, one of its values. By default, all."""


def levels_of(fitted: Fitted, block: str) -> dict[str, list[str]]:
    """The levels of each text attribute: ratings in the order of the scale, others sorted."""
    rows, levels = fitted.sample.block(block).rows, {}
    for name in (a for a, is_text in attributes(fitted.panel, block).items() if is_text):
        scale = fitted.design.ratings if name == "rating" else ()
        held = {*rows[name].unique(), *(scale if block == "transitions" else ())}
        levels[name] = [level for level in scale if level in held] + sorted(held - set(scale))
    return levels


def selected(fitted: Fitted, block: str, rows: pd.DataFrame, where: Where) -> Mask:
    kinds, chosen = attributes(fitted.panel, block), np.ones(len(rows), bool)
    levels = levels_of(fitted, block) if where else {}
    for name, values in where.items():
        if name not in kinds:
            known = listing(kinds) or "none"
            raise InputError(f"where names {name!r}, but the attributes of {block} are: {known}.")
        if name in levels:
            texts = [value if isinstance(value, str) else f"{value:.15g}" for value in values]
            if unknown := [text for text in texts if text not in levels[name]]:
                known = listing(levels[name], 25)
                raise InputError(f"where: {name} is never {unknown[0]!r}. It is {known}.")
            chosen &= rows[name].isin(texts).to_numpy()
            continue
        try:
            numbers = np.array(values, float)
        except ValueError:
            raise InputError(f"where: {name} holds numbers, not {listing(values)}.") from None
        chosen &= np.isclose(rows[name].to_numpy(float)[:, None], numbers, 1e-12, 1e-9).any(axis=1)
    if not chosen.any():
        raise InputError(f"No cell of {block} has all of the values that `where` names.")
    return chosen


def todays_cells(fitted: Fitted, block: str, where: Where) -> Cells:
    cells = fitted.cells(block)
    chosen = selected(fitted, block, cells.frame, where)
    return Cells(cells.frame[chosen].reset_index(drop=True), cells.size[chosen])


def cell_columns(cells: pd.DataFrame) -> pd.DataFrame:
    """Attributes as the columns of an answer. A model of one cell still has an empty `cell`."""
    if cells.columns.empty:
        return pd.DataFrame({"cell": [{}] * len(cells)})
    return cells.add_prefix("cell.").reset_index(drop=True)


def at_risk(fitted: Fitted, where: Where, stop: int) -> pd.DataFrame:
    """`period`, the attributes and `exposures`, from the selection's first period until `stop`.
    A period in which the selection has no exposures takes the latest known ones."""
    rows = cached(fitted, "exposures", lambda: _exposures(fitted))
    rows = rows[selected(fitted, fitted.pd_block, rows, where)]
    known, periods = rows["period"].unique(), np.arange(rows["period"].min(), stop)
    source = known[np.searchsorted(known, periods, side="right") - 1]
    return _carried(fitted, rows.merge(pd.DataFrame({"period": source, "count": periods})))


def _exposures(fitted: Fitted) -> pd.DataFrame:
    """A group that is up to a year late at the table's end keeps its exposures, as it does in
    forecasts. Otherwise the latest figures would jump with the order in which reports arrive."""
    block, panel = fitted.pd_block, fitted.panel
    rows = default_counts(panel, block, fitted.sample.periods).drop(columns="defaults")
    for faulty in fitted.faults(block, rows).values():
        rows = rows.assign(exposures=rows["exposures"].mask(faulty, 0.0))
    rows = rows[rows["exposures"] > 0]
    keys = [name for name in panel.attributes(block) if attributes(panel, block)[name]]
    if not keys:
        return rows
    end, year = rows["period"].max(), panel.frequency.per_year
    table = panel.frame(block)
    reported = table[table["period"] <= end].groupby(keys, as_index=False)["period"].max()
    late = rows.merge(reported[reported["period"].between(end - year, end - 1)])
    late = late.merge(pd.DataFrame({"count": np.arange(end - year, end + 1)}), how="cross")
    late = _carried(fitted, late[late["count"] > late["period"]])
    return pd.concat([rows, late]).sort_values("period", kind="stable", ignore_index=True)


def _carried(fitted: Fitted, rows: pd.DataFrame) -> pd.DataFrame:
    """Rows moved on to the period in `count`, a name that no attribute may have."""
    years = (rows["count"] - rows["period"]) / fitted.design.frequency.per_year
    rows = aged(rows, fitted.design.spec.ageing or {}, years)
    return rows.assign(period=rows["count"]).drop(columns="count")
