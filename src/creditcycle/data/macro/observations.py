"""Each macro series' observations, gathered over the files."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from creditcycle.data import limits
from creditcycle.data.builder import PanelBuilder
from creditcycle.data.readers import date_columns, values
from creditcycle.data.readers.dates import Dates, spacing_name
from creditcycle.data.readers.numbers import sentinels
from creditcycle.data.readers.sheet import Sheet
from creditcycle.records import Floats


@dataclass(frozen=True)
class Observations:
    """Of one series. A value is NaN where `null` asks to remove it."""

    dates: Dates
    values: Floats
    places: np.ndarray
    code: int | None = None
    """FRED-MD's transformation code."""


def read_observations(builder: PanelBuilder, sheets: Sequence[Sheet]) -> dict[str, Observations]:
    """Each series over all sheets, in the order in which they first appear."""
    pieces: dict[str, list[Observations]] = {}
    for sheet in sheets:
        dates, numbers = (
            date_columns.dates(sheet, "period", regular=True),
            values.numbers(sheet, "value"),
        )
        sheet.read_log.settle()
        if sheet.columns["value"].matches(r".*%").any():
            sheet.read_log.warn("percent_kept", "A value such as 5.3% was read as 5.3.")
        removes = sheet.nulls("value") & builder.is_update
        sheet.drop(np.isnan(numbers) & ~removes, "no value", warn=False)
        rows, series = np.flatnonzero(sheet.kept), sheet.columns["series"]
        places, names = builder.places(sheet).to_numpy(), series.texts.to_pylist()
        for code, among in sorted(pd.Series(rows).groupby(series.codes[rows]).indices.items()):
            own, name = rows[among], names[code]
            if (marks := sentinels(numbers[own])).any():
                builder.drop(places[own[marks]], values.SENTINEL)
                own = own[~marks]
            fred = sheet.transformation_codes.get(name.casefold())
            pieces.setdefault(name, []).append(
                Observations(dates[own], numbers[own], places[own], fred)
            )
        limits.within(len(pieces), limits.SERIES, "macro series")
    return {name: _joined(_nearest(builder, name, each)) for name, each in pieces.items()}


def _nearest(builder: PanelBuilder, name: str, pieces: list[Observations]) -> list[Observations]:
    """Where files give a series for the same time at two frequencies, the panel's or the next."""
    if len(pieces) == 1:
        return pieces
    months = builder.frequency.months
    spaced = [(spacing, p) for p in pieces if (spacing := p.dates.spacing()) is not None]
    if not spaced:
        return pieces
    best, chosen = min(spaced, key=lambda each: (each[0] > months, abs(each[0] - months)))
    for spacing, piece in spaced:
        days, others = piece.dates.days, chosen.dates.days
        if spacing != best and days.min() <= others.max() and others.min() <= days.max():
            pieces = [each for each in pieces if each is not piece]
            sheet = builder.sheet_at(piece.places[0])
            sheet.remembered = sheet.remembered.model_copy(
                update={"ignore": (*sheet.remembered.ignore, name)}
            )
            builder.drop(piece.places, f"another file has the series, {spacing_name(best)}")
    return pieces


def _joined(pieces: list[Observations]) -> Observations:
    return Observations(
        Dates.joined([piece.dates for piece in pieces]),
        np.concatenate([piece.values for piece in pieces]),
        np.concatenate([piece.places for piece in pieces]),
        next(filter(None, (piece.code for piece in pieces)), None),
    )
