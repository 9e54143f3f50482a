"""Macro files, wide or long, as each series' observations."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from creditcycle.errors import listing
from creditcycle.panel import limits
from creditcycle.panel.draft import Draft
from creditcycle.panel.files import dating, values
from creditcycle.panel.files.column import Column
from creditcycle.panel.files.dates import Dates, spacing_name
from creditcycle.panel.files.layout import key
from creditcycle.panel.files.numbers import sentinels
from creditcycle.panel.files.sheet import UNNAMED, Sheet
from creditcycle.panel.recipes import FRED_CODES
from creditcycle.panel.tables import frames, headers
from creditcycle.panel.text import folded
from creditcycle.records import Floats

_ABOUT_THE_OBSERVATION = re.compile(r"^obs|flag|status|lastupdate|realtime|note|comment|^freq")


@dataclass(frozen=True)
class Observations:
    """Of one series. A value is NaN where `null` asks to remove it."""

    dates: Dates
    values: Floats
    places: np.ndarray
    code: int | None = None
    """FRED-MD's transformation code."""


def shape_macro(sheet: Sheet, known: Collection[str], others: bool) -> None:
    """To `period`, `series` and `value`, with the `known` series and perhaps `others`."""
    unnamed = next(iter(sheet.columns), "")
    if (
        unnamed.startswith(UNNAMED)
        and "series" not in sheet.columns
        and values.numeric_share(sheet, unnamed) == 0
        and not dating.holds_dates(sheet.columns[unnamed])
    ):
        sheet.rename(unnamed, "series")
    headers.require_dates(sheet, "period", across="value")
    _take_transformation_rows(sheet)
    spelled = {folded(name): name for name in known}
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
    sheet.columns["series"] = column = Column.of_values(names).take(column.codes)
    if not others:
        unwanted = np.array(
            [folded(name) not in spelled for name in column.texts.to_pylist()], bool
        )
        sheet.remove(column.spread(unwanted, False), "not among the series")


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
    sheet.ledger.settle()
    coded = np.zeros(len(sheet.rows), bool)
    coded[: len(keys)] = np.isin(keys, ("transform", "tcode", "transformation", "factors"))
    sheet.remove(coded, "codes, not values")


def _naming_columns(sheet: Sheet) -> list[str] | None:
    """In a file with one row an observation, the columns that name its series."""
    asked = sheet.options.series_by or sheet.habit.series_by
    by = [found for name in asked if (found := sheet.find(name))]
    numeric = [
        n for n in sheet.columns if n not in ("period", *by) and values.numeric_share(sheet, n) > 0
    ]
    is_sdmx = any(key(name) == "obsvalue" for name in sheet.columns)
    has_value = any(key(name) in ("value", "values") for name in sheet.columns)
    if by and len(numeric) > 1 and not (is_sdmx or has_value):
        _melt_by(sheet, numeric, by)
        return ["series", *by]
    if not (by or is_sdmx or has_value):
        return None
    names = [
        name
        for name in sheet.columns
        if name != "period"
        and key(name) not in ("value", "values", "obsvalue")
        and not _ABOUT_THE_OBSERVATION.search(key(name))
        and (name not in numeric or is_sdmx)
    ]
    if is_sdmx:
        order = [sheet.headers[name] for name in names]
        in_file = list(sheet.uses)
        before = (
            in_file[: in_file.index(sheet.headers["period"])]
            if sheet.headers["period"] in in_file
            else in_file
        )
        names = [
            name for name, header in zip(names, order, strict=True) if header in before
        ] or names
    by = by or _distinguishing(sheet, names, is_sdmx)
    if not by and not is_sdmx:
        return None
    sheet.require("value", [*headers.ALIASES["value"], *numeric[:1]])
    if left := [name for name in numeric if name in sheet.columns and name not in ("value", *by)]:
        sheet.ledger.warn("column_ignored", f"Left out beside its `value`: {listing(left)}.")
    return by


def _distinguishing(sheet: Sheet, names: list[str], is_sdmx: bool) -> list[str]:
    """The usual column for a series' name, and those that tell more series apart."""
    usual = [key(alias) for alias in ("series", *headers.ALIASES["series"])]
    by = sorted((n for n in names if key(n) in usual), key=lambda n: usual.index(key(n)))[:1]
    codes = pd.DataFrame({name: sheet.columns[name].codes for name in names})
    for name in names:
        if frames.group_codes(codes, [*by, name]).max(initial=0) > frames.group_codes(
            codes, by
        ).max(initial=0):
            by.append(name)
    if not by and is_sdmx:
        by = [name for name in names if key(name) in ("geo", "refarea")][:1]
    return by


def _melt_by(sheet: Sheet, numeric: list[str], by: list[str]) -> None:
    if "series" in by:
        raise sheet.ledger.refusal("Say which of its columns is the `value`, with `columns`.")
    sheet.melt({"value": numeric}, "series", numeric)


def _name_rows(sheet: Sheet, by: list[str]) -> None:
    if not by:
        sheet.add("series", Column.constant(headers.stem(sheet) or "value", len(sheet.rows)))
        return
    for name in by:
        sheet.use(name, "text", role="series")
        sheet.flag(sheet.columns[name].codes < 0, name, "The name of the series is missing.")
    sheet.ledger.settle()
    groups = frames.group_codes(pd.DataFrame({n: sheet.columns[n].codes for n in by}), by)
    firsts = frames.first_of_group(groups)
    limits.within(len(firsts), 100 * limits.SERIES, "series in a file")
    parts = [sheet.columns[name].take(firsts).lines(slice(None)) for name in by]
    sheet.add(
        "series",
        Column.of_values([".".join(each) for each in zip(*parts, strict=True)]).take(groups),
    )
    named_by = tuple(name for name in by if sheet.headers[name] in sheet.uses)
    sheet.habit = sheet.habit.model_copy(update={"series_by": named_by})


def _melt(sheet: Sheet, spelled: dict[str, str], others: bool) -> None:
    wide, ignored = [], []
    for name in (name for name in sheet.columns if name != "period"):
        if name in sheet.habit.ignore:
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
        raise sheet.ledger.refusal(f"It has {wanted}, only {listing(sheet.uses)}.")
    if ignored:
        why = "they hold no numbers" if others else "no series uses them"
        sheet.ledger.warn("column_ignored", f"Left out, as {why}: {listing(ignored)}.")
    for name in set(sheet.columns) - {"period", *wide}:
        del sheet.columns[name]
    sheet.melt({"value": wide}, "series", wide)


def observe(draft: Draft, sheets: Sequence[Sheet]) -> dict[str, Observations]:
    """Each series over all sheets, in the order in which they first appear."""
    pieces: dict[str, list[Observations]] = {}
    for sheet in sheets:
        dates, numbers = dating.dates(sheet, "period", regular=True), values.numbers(sheet, "value")
        sheet.ledger.settle()
        if sheet.columns["value"].matches(r".*%").any():
            sheet.ledger.warn("percent_kept", "A value such as 5.3% was read as 5.3.")
        removes = sheet.nulls("value") & draft.is_update
        sheet.drop(np.isnan(numbers) & ~removes, "no value", warn=False)
        rows, series = np.flatnonzero(sheet.kept), sheet.columns["series"]
        places, names = draft.places(sheet).to_numpy(), series.texts.to_pylist()
        for code, among in sorted(pd.Series(rows).groupby(series.codes[rows]).indices.items()):
            own, name = rows[among], names[code]
            if (marks := sentinels(numbers[own])).any():
                draft.drop(places[own[marks]], values.SENTINEL)
                own = own[~marks]
            fred = sheet.transformation_codes.get(name.casefold())
            pieces.setdefault(name, []).append(
                Observations(dates[own], numbers[own], places[own], fred)
            )
        limits.within(len(pieces), limits.SERIES, "macro series")
    return {name: _joined(_nearest(draft, name, each)) for name, each in pieces.items()}


def _nearest(draft: Draft, name: str, pieces: list[Observations]) -> list[Observations]:
    """Where files give a series for the same time at two frequencies, the panel's or the next."""
    if len(pieces) == 1:
        return pieces
    months = draft.frequency.months
    spaced = [(spacing, p) for p in pieces if (spacing := p.dates.spacing()) is not None]
    if not spaced:
        return pieces
    best, chosen = min(spaced, key=lambda each: (each[0] > months, abs(each[0] - months)))
    for spacing, piece in spaced:
        days, others = piece.dates.days, chosen.dates.days
        if spacing != best and days.min() <= others.max() and others.min() <= days.max():
            pieces = [each for each in pieces if each is not piece]
            sheet = draft.sheets[piece.places[0] >> 32]
            sheet.habit = sheet.habit.model_copy(update={"ignore": (*sheet.habit.ignore, name)})
            draft.drop(piece.places, f"another file has the series, {spacing_name(best)}")
    return pieces


def _joined(pieces: list[Observations]) -> Observations:
    return Observations(
        Dates(
            np.concatenate([p.dates.days for p in pieces]),
            np.concatenate([p.dates.months for p in pieces]),
        ),
        np.concatenate([piece.values for piece in pieces]),
        np.concatenate([piece.places for piece in pieces]),
        next(filter(None, (piece.code for piece in pieces)), None),
    )
