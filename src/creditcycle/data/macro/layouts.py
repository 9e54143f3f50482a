"""From macro files, wide or long, FRED-MD and SDMX among them, to one row an observation."""

import re
from collections.abc import Collection
from itertools import takewhile

import numpy as np
import pandas as pd

from creditcycle.data import limits
from creditcycle.data.macro.recipes import FRED_CODES
from creditcycle.data.readers import date_columns, values
from creditcycle.data.readers.column import SheetColumn
from creditcycle.data.readers.dates import looks_like_date
from creditcycle.data.readers.layout import filled, key
from creditcycle.data.readers.sheet import UNNAMED, Sheet
from creditcycle.data.tables import frames, headers
from creditcycle.data.text import folded
from creditcycle.errors import listing

_ABOUT_THE_OBSERVATION = re.compile(r"^obs|flag|status|lastupdate|realtime|note|comment|^freq")
_VALUES = ("value", "values", "obsvalue")


def shape_macro(sheet: Sheet, known: Collection[str], others: bool, loosely: bool = False) -> None:
    """To `period`, `series` and `value`, with the `known` series and perhaps `others`. `loosely`
    matches them whatever stands between their words."""
    unnamed = next(iter(sheet.columns), "")
    if (
        unnamed.startswith(UNNAMED)
        and "series" not in sheet.columns
        and values.numeric_share(sheet, unnamed) == 0
        and not date_columns.holds_dates(sheet.columns[unnamed])
    ):
        sheet.rename(unnamed, "series")
    headers.require_dates(sheet, "period", across="value")
    _take_transformation_rows(sheet)
    _remove_labels(sheet)
    _warn_of_differences(sheet)
    spelled = {folded(name): name for name in known}
    if loosely:
        spelled = _other_spellings(sheet, known) | spelled
    by = _naming_columns(sheet)
    if by is None:
        _melt(sheet, spelled, others)
    else:
        _name_rows(sheet, by)
    column = sheet.columns["series"]
    limits.within(len(column.texts), 100 * limits.SERIES, "series in a file")
    texts, alike = column.texts.to_pylist(), dict(spelled)
    if by is not None:
        for position in np.argsort(-np.bincount(column.codes), stable=True):
            alike.setdefault(folded(texts[position]), texts[position])
    names = [text if text in known else alike.get(folded(text), text) for text in texts]
    sheet.columns["series"] = column = SheetColumn.of_values(names).take(column.codes)
    if not others:
        unwanted = np.array(
            [folded(name) not in spelled for name in column.texts.to_pylist()], bool
        )
        sheet.remove(column.spread(unwanted, False), "not among the series")


def _other_spellings(sheet: Sheet, known: Collection[str]) -> dict[str, str]:
    """Headers and labels such as `Equity Return`, with the one series that each can mean."""

    def squeezed(name: str) -> str:
        return re.sub(r"[\s_.-]+", "", folded(name))

    meant: dict[str, list[str]] = {}
    for name in known:
        meant.setdefault(squeezed(name), []).append(name)
    labels = [c.texts[: limits.SERIES] for c in sheet.columns.values() if not c.typed.any()]
    written = [*sheet.columns, *(text for texts in labels for text in texts.to_pylist())]
    return {folded(t): names[0] for t in written if len(names := meant.get(squeezed(t), [])) == 1}


def _remove_labels(sheet: Sheet) -> None:
    """Rows such as `Projections` between the dates, and the notes that follow the last date."""
    period = sheet.columns["period"]
    others = [column for name, column in sheet.columns.items() if name != "period"]
    wordy = np.flatnonzero(period.matches(r".*\pL{4}.*"))
    if not others or not len(wordy) or len(wordy) > limits.PERIODS:
        return
    undated = [code for code in wordy if not looks_like_date(period.texts[code].as_py())]
    words = np.isin(period.codes, undated)
    labels = words & ~filled(others)
    dated = np.flatnonzero(~words & (period.codes >= 0))
    if len(dated) and labels[dated[-1] + 1 :][:1].any():
        labels[dated[-1] + 1 :] = True
    sheet.drop(labels, "a label or a note")
    sheet.remove(labels, "a label or a note")


def _warn_of_differences(sheet: Sheet) -> None:
    """The NGFS publishes most series as differences from a baseline."""
    if (unit := sheet.find("unit")) and sheet.columns[unit].matches(r"(?i).*difference.*").any():
        message = (
            "Its units say that values are differences from a baseline. They were read as they "
            "are written: add the baseline before a model takes them for levels."
        )
        sheet.read_log.warn("differences_from_baseline", message)


def _take_transformation_rows(sheet: Sheet) -> None:
    period = sheet.columns["period"]
    keys = np.array([key(text) for text in period.lines(slice(3))], str)
    for row in np.flatnonzero(np.isin(keys, ("transform", "tcode", "transformation"))).tolist():
        for name, column in sheet.columns.items():
            code = re.sub(r"[.,]0+$", "", column.text_at(row))
            if code in map(str, FRED_CODES):
                sheet.transformation_codes[name.casefold()] = int(code)
            elif code and name != "period":
                sheet.flag_row(row, name, "A transformation code runs from 1 to 7.")
    sheet.read_log.settle()
    coded = np.zeros(len(sheet.rows), bool)
    coded[: len(keys)] = np.isin(keys, ("transform", "tcode", "transformation", "factors"))
    sheet.remove(coded, "codes, not values")


def _naming_columns(sheet: Sheet) -> list[str] | None:
    """The columns that name a row's series, or None if each column is a series."""
    asked = sheet.options.series_by or sheet.remembered.series_by
    by = [found for name in asked if (found := sheet.find(name))]
    others = [name for name in sheet.columns if name not in ("period", *by)]
    value_keys = set(map(key, others)) & set(_VALUES)
    if not (by or value_keys):
        return None
    numeric = [name for name in others if values.numeric_share(sheet, name) > 0]
    if len(numeric) > 1 and not value_keys:
        if "series" in by:
            raise sheet.read_log.refusal("Say which of its columns is the `value`, with `columns`.")
        sheet.melt({"value": numeric}, "series", numeric)
        return ["series", *by]
    if "obsvalue" in value_keys:
        dimensions = _dimensions(sheet, others)
        areas = [name for name in dimensions if key(name) in ("geo", "refarea")]
        by = by or _distinguishing(sheet, dimensions) or areas[:1]
    elif not (by := by or _distinguishing(sheet, [name for name in others if name not in numeric])):
        return None
    sheet.require("value", [*headers.ALIASES["value"], *numeric[:1]])
    if left := [name for name in numeric if name in sheet.columns and name not in ("value", *by)]:
        sheet.read_log.warn("column_ignored", f"Left out beside its `value`: {listing(left)}.")
    return by


def _dimensions(sheet: Sheet, names: list[str]) -> list[str]:
    """SDMX-CSV puts a series' dimensions before the period, and remarks after it."""
    before = set(takewhile(lambda header: header != sheet.headers["period"], sheet.uses))
    return [name for name in names if sheet.headers[name] in before] or names


def _distinguishing(sheet: Sheet, names: list[str]) -> list[str]:
    """The usual column for a series' name, and those that tell more series apart."""
    names = [
        n for n in names if key(n) not in _VALUES and not _ABOUT_THE_OBSERVATION.search(key(n))
    ]
    usual = [key(alias) for alias in ("series", *headers.ALIASES["series"])]
    by = sorted((n for n in names if key(n) in usual), key=lambda n: usual.index(key(n)))[:1]
    codes = pd.DataFrame({name: sheet.columns[name].codes for name in names})
    for name in names:
        without, with_it = (frames.group_codes(codes, each) for each in (by, [*by, name]))
        if with_it.max(initial=0) > without.max(initial=0):
            by.append(name)
    return by


def _name_rows(sheet: Sheet, by: list[str]) -> None:
    if not by:
        sheet.add("series", SheetColumn.constant(headers.stem(sheet) or "value", len(sheet.rows)))
        return
    for name in by:
        sheet.use(name, "text", role="series")
        sheet.flag(sheet.columns[name].codes < 0, name, "The name of the series is missing.")
    sheet.read_log.settle()
    groups = frames.group_codes(pd.DataFrame({n: sheet.columns[n].codes for n in by}), by)
    firsts = frames.first_of_group(groups)
    limits.within(len(firsts), 100 * limits.SERIES, "series in a file")
    parts = [sheet.columns[name].take(firsts).lines(slice(None)) for name in by]
    sheet.add(
        "series",
        SheetColumn.of_values([".".join(each) for each in zip(*parts, strict=True)]).take(groups),
    )
    named_by = tuple(name for name in by if sheet.headers[name] in sheet.uses)
    sheet.remembered = sheet.remembered.model_copy(update={"series_by": named_by})


def _melt(sheet: Sheet, spelled: dict[str, str], others: bool) -> None:
    wide, ignored = [], []
    for name in (name for name in sheet.columns if name != "period"):
        if name in sheet.remembered.ignore:
            continue
        if folded(name) in spelled or (others and values.numeric_share(sheet, name) > 0):
            wide.append(name)
        else:
            ignored.append(name)
    if not wide:
        wanted = (
            f"none of the series {listing(dict.fromkeys(spelled.values()))}"
            if spelled
            else "no numbers"
        )
        raise sheet.read_log.refusal(f"It has {wanted}, only {listing(sheet.uses)}.")
    if ignored:
        why = "they hold no numbers" if others else "no series uses them"
        sheet.read_log.warn("column_ignored", f"Left out, as {why}: {listing(ignored)}.")
    for name in set(sheet.columns) - {"period", *wide}:
        del sheet.columns[name]
    sheet.melt({"value": wide}, "series", wide)
