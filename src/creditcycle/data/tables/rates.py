"""The tables of rates: `lgd` and `edf`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from creditcycle.data.builder import PanelBuilder
from creditcycle.data.readers import date_columns, quantities, values
from creditcycle.data.readers.sheet import Sheet
from creditcycle.data.tables import cells, frames
from creditcycle.records import Floats

AMOUNTS = ("loss", "recovery", "ead")
_DAY = "\tday"


def add_lgd(builder: PanelBuilder, sheets: Sequence[Sheet]) -> None:
    new = cells.read_sheets(builder, sheets, partial(_read_lgd, builder), optional=lambda _: True)
    cells.store(builder, "lgd", cells.merged_by_period(builder, "lgd", new))


def _read_lgd(builder: PanelBuilder, sheet: Sheet, like: pd.DataFrame | None) -> pd.DataFrame:
    own = frames.OWN_COLUMNS["lgd"] + (
        () if "lgd" in sheet.columns else (*AMOUNTS, "recovery_rate")
    )
    columns = default_rows(builder, sheet)
    remove = sheet.nulls("lgd", "recovery_rate", "loss", "recovery") & builder.is_update
    sheet.drop(np.isnan(columns["lgd"]) & ~remove, "no LGD")
    columns |= cells.attributes(builder, sheet, cells.attribute_names(builder, sheet, own), like)
    return cells.frame(builder, sheet, columns, remove)


def default_rows(builder: PanelBuilder, sheet: Sheet) -> dict[str, Any]:
    """`period`, `lgd` and `id`, of a sheet with one row a default. No id is an empty one."""
    ids = pd.Series("", range(len(sheet.rows)), "str")
    if "id" in sheet.columns:
        ids = pd.Series(values.texts(sheet, "id").labels()).astype("str").fillna("")
    return {"period": cells.periods(builder, sheet), "lgd": _lgds(builder, sheet), "id": ids.array}


def _lgds(builder: PanelBuilder, sheet: Sheet) -> Floats:
    if "lgd" in sheet.columns:
        return cells.rates(builder, sheet, "lgd")
    if "recovery_rate" in sheet.columns:
        return 1 - cells.rates(builder, sheet, "recovery_rate")
    given = [name for name in AMOUNTS if name in sheet.columns]
    if "ead" not in given or len(given) < 2:
        if given:
            message = "It gives no LGDs: name `ead`, and `loss` or `recovery`, in `columns`."
            sheet.read_log.warn("no_lgd", message)
        return np.full(len(sheet.rows), np.nan)
    (amount, one), (ead, other) = (quantities.amounts(sheet, name) for name in (given[0], "ead"))
    differing = (one.codes >= 0) & (other.codes >= 0) & (one.astype(str) != other.astype(str))
    sheet.flag(differing, "ead", f"This is not in the currency of the {given[0]}. Convert one.")
    sheet.flag(ead < 0, "ead", "An exposure cannot be negative.")
    like_rates = ((amount > 0) & (amount < 1)).any() and not (amount > 2).any()
    if like_rates and not (ead < 100).any():
        rate = "lgd" if given[0] == "loss" else "recovery_rate"
        cause = f"These look like rates, not amounts. If so, call them `{rate}` with `columns`."
        raise sheet.read_log.refusal(cause, sheet.headers[given[0]])
    shares = amount / np.where(ead > 1e-30, ead, np.nan)
    return shares if given[0] == "loss" else 1 - shares


def add_edf(builder: PanelBuilder, sheets: Sequence[Sheet]) -> None:
    new = cells.read_sheets(
        builder, sheets, partial(_read_edf, builder), lambda c: c.name != "firm"
    )
    cells.refuse_duplicates(builder, new, [_DAY, "firm"], " To pick some rows, use `where`.")
    new = new.sort_values(_DAY, kind="stable").drop(columns=_DAY)
    codes = frames.group_codes(new, ["period", "firm"])
    earlier = pd.Series(codes).duplicated(keep="last").to_numpy()
    if earlier.any():
        how = builder.options.edf.aggregate
        if how == "mean":
            new["edf"] = new["edf"].groupby(codes).transform("mean")
        message = f"edf: each period has the {how} of a firm's values. `edf.aggregate` chooses."
        builder.warn("edf_aggregated", message)
        new = new[~earlier]
    if "edf" in builder.tables:
        new = _with_known_attributes(builder.tables["edf"], new)
    cells.store(builder, "edf", cells.merged(builder, "edf", new, ["period", "firm"]))


def _read_edf(builder: PanelBuilder, sheet: Sheet, like: pd.DataFrame | None) -> pd.DataFrame:
    dates, months = date_columns.dates(sheet, "period", regular=True), builder.frequency.months
    periods, spacing = dates.periods(builder.frequency), dates.spacing()
    finer = dates.span() < months if spacing is None else spacing < months
    edfs = cells.rates(builder, sheet, "edf")
    sheet.read_log.settle()
    sheet.flag((edfs < 0) | (edfs > 1), "edf", "A probability lies between 0 and 1.")
    remove = sheet.nulls("edf") & builder.is_update
    sheet.drop(np.isnan(edfs) & ~remove, "no EDF")
    sheet.drop((edfs == 0) | (edfs == 1), "an EDF of exactly 0 or 1 has no log-odds")
    days = dates.days if finer else builder.frequency.last_days(periods)
    names = dict.fromkeys(
        ["firm", *cells.attribute_names(builder, sheet, frames.OWN_COLUMNS["edf"])]
    )
    columns = {"period": periods, _DAY: days, "edf": edfs}
    return cells.frame(
        builder, sheet, columns | cells.attributes(builder, sheet, list(names), like), remove
    )


def _with_known_attributes(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """A firm keeps the region, sector and so on that the update does not repeat."""
    same = frames.positions_in(old, new, ["period", "firm"])
    source = np.where(same >= 0, same, frames.positions_in(old, new, ["firm"]))
    for name in frames.attributes_of("edf", old):
        if new[name].isna().any() and frames.is_text(old[name]):
            known = pd.Series(old[name].array.take(source, allow_fill=True), new.index)
            new[name] = new[name].astype("str").fillna(known)
    return new
