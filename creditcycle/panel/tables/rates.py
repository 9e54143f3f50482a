"""The tables of rates: `lgd` and `edf`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from creditcycle.panel.draft import Draft
from creditcycle.panel.files import dating, values
from creditcycle.panel.files.sheet import Sheet
from creditcycle.panel.tables import cells, frames
from creditcycle.records import Floats

AMOUNTS = ("loss", "recovery", "ead")
_DAY = "\tday"


def add_lgd(draft: Draft, sheets: Sequence[Sheet]) -> None:
    new = cells.gathered(draft, sheets, partial(_read_lgd, draft), optional=lambda _: True)
    cells.store(draft, "lgd", cells.merged_by_period(draft, "lgd", new))


def _read_lgd(draft: Draft, sheet: Sheet, like: pd.DataFrame | None) -> pd.DataFrame:
    own = frames.OWN_COLUMNS["lgd"] + (
        () if "lgd" in sheet.columns else (*AMOUNTS, "recovery_rate")
    )
    columns = default_rows(draft, sheet)
    remove = sheet.nulls("lgd", "recovery_rate", "loss", "recovery") & draft.is_update
    sheet.drop(np.isnan(columns["lgd"]) & ~remove, "no LGD")
    columns |= cells.attributes(draft, sheet, cells.attribute_names(draft, sheet, own), like)
    return cells.frame(draft, sheet, columns, remove)


def default_rows(draft: Draft, sheet: Sheet) -> dict[str, Any]:
    """`period`, `lgd` and `id`, of a sheet with one row a default. No id is an empty one."""
    ids = pd.Series("", range(len(sheet.rows)), "str")
    if "id" in sheet.columns:
        ids = pd.Series(values.texts(sheet, "id").labels()).astype("str").fillna("")
    return {"period": cells.periods(draft, sheet), "lgd": _lgds(draft, sheet), "id": ids.array}


def _lgds(draft: Draft, sheet: Sheet) -> Floats:
    if "lgd" in sheet.columns:
        return cells.rates(draft, sheet, "lgd")
    if "recovery_rate" in sheet.columns:
        return 1 - cells.rates(draft, sheet, "recovery_rate")
    given = [name for name in AMOUNTS if name in sheet.columns]
    if "ead" not in given or len(given) < 2:
        if given:
            message = "It gives no LGDs: name `ead`, and `loss` or `recovery`, in `columns`."
            sheet.ledger.warn("no_lgd", message)
        return np.full(len(sheet.rows), np.nan)
    amount, ead = values.numbers(sheet, given[0]), values.numbers(sheet, "ead")
    sheet.flag(ead < 0, "ead", "An exposure cannot be negative.")
    like_rates = ((amount > 0) & (amount < 1)).any() and not (amount > 2).any()
    if like_rates and not (ead < 100).any():
        rate = "lgd" if given[0] == "loss" else "recovery_rate"
        cause = f"These look like rates, not amounts. If so, call them `{rate}` with `columns`."
        raise sheet.ledger.refusal(cause, sheet.headers[given[0]])
    shares = amount / np.where(ead > 1e-30, ead, np.nan)
    return shares if given[0] == "loss" else 1 - shares


def add_edf(draft: Draft, sheets: Sequence[Sheet]) -> None:
    new = cells.gathered(draft, sheets, partial(_read_edf, draft), lambda c: c.name != "firm")
    cells.refuse_duplicates(draft, new, [_DAY, "firm"], " To pick some rows, use `where`.")
    new = new.sort_values(_DAY, kind="stable").drop(columns=_DAY)
    codes = frames.group_codes(new, ["period", "firm"])
    earlier = pd.Series(codes).duplicated(keep="last").to_numpy()
    if earlier.any():
        how = draft.options.edf.aggregate
        if how == "mean":
            new["edf"] = new["edf"].groupby(codes).transform("mean")
        message = f"edf: each period has the {how} of a firm's values. `edf.aggregate` chooses."
        draft.warn("edf_aggregated", message)
        new = new[~earlier]
    if "edf" in draft.tables:
        new = _with_known_attributes(draft.tables["edf"], new)
    cells.store(draft, "edf", cells.merged(draft, "edf", new, ["period", "firm"]))


def _read_edf(draft: Draft, sheet: Sheet, like: pd.DataFrame | None) -> pd.DataFrame:
    dates, months = dating.dates(sheet, "period", regular=True), draft.frequency.months
    periods, spacing = dates.periods(draft.frequency), dates.spacing()
    finer = dates.span() < months if spacing is None else spacing < months
    edfs = cells.rates(draft, sheet, "edf")
    sheet.ledger.settle()
    sheet.flag((edfs < 0) | (edfs > 1), "edf", "A probability lies between 0 and 1.")
    remove = sheet.nulls("edf") & draft.is_update
    sheet.drop(np.isnan(edfs) & ~remove, "no EDF")
    sheet.drop((edfs == 0) | (edfs == 1), "an EDF of exactly 0 or 1 has no log-odds")
    days = dates.days if finer else draft.frequency.last_days(periods)
    names = dict.fromkeys(["firm", *cells.attribute_names(draft, sheet, frames.OWN_COLUMNS["edf"])])
    columns = {"period": periods, _DAY: days, "edf": edfs}
    return cells.frame(
        draft, sheet, columns | cells.attributes(draft, sheet, list(names), like), remove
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
