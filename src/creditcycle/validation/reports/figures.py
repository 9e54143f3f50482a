"""The report's figures: each a title, a sentence on how to read it, and some charts."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from creditcycle.data import Frequency
from creditcycle.model import Model
from creditcycle.records import Floats, Result
from creditcycle.validation.diagnosis.serial import SERIES, series_name
from creditcycle.validation.groups import ALL
from creditcycle.validation.reports.charts import Chart, Drawing, Mark

MOST_CHARTS = 12


@dataclass(frozen=True)
class Exhibit:
    title: str
    reading: str
    charts: list[Drawing]
    columns: int
    has_more: bool

    @classmethod
    def of(cls, title: str, reading: str, charts: Iterator[Chart]) -> "Exhibit":
        first = list(islice(charts, MOST_CHARTS + 1))
        columns = {1: 1, 2: 2, 4: 2}.get(len(first), 3)
        drawn = [chart.drawn(columns) for chart in first[:MOST_CHARTS]]
        return cls(title, reading, drawn, columns, len(first) > MOST_CHARTS)


def fitted_figures(model: Model, diagnosed: Result) -> list[Exhibit]:
    frequency, tables = model.panel.frequency, diagnosed.details
    figures = [
        Exhibit.of(
            "Factors",
            f"The {tables['estimate']} estimates, which use no later data, with 95% bands "
            "where the engine has standard errors.",
            _factors(model.factors().rows, frequency),
        ),
        Exhibit.of(
            "Default probabilities",
            "The line is the fitted PD for one period, and the dots are the realised rates.",
            _pds(tables["pds"], frequency),
        ),
        Exhibit.of(
            "Downgrade probabilities",
            "The fitted chance of a move to a worse rating short of default within one period.",
            _downgrades(tables["transitions"], model.panel.ratings, frequency),
        ),
        Exhibit.of(
            "Loss given default",
            "The fitted mean, inside the central 50% and 90% of single LGDs. Where there is one "
            "kind of default, the dots are each period's mean LGD.",
            _lgds(tables["lgds"], tables["errors"], frequency),
        ),
    ]
    return [figure for figure in figures if figure.charts]


def error_figures(model: Model, diagnosed: Result) -> list[Exhibit]:
    tables = diagnosed.details
    figures = [
        Exhibit.of(
            "Predicted against realised",
            "Each dot is a period: the count predicted one period before runs across, and the "
            "realised count up. Dots should scatter about the diagonal.",
            _counts(tables["errors"]),
        ),
        Exhibit.of(
            "Standardised errors",
            "These should have no pattern, and mostly lie in the band from −2 to 2.",
            _errors(tables["errors"], model.panel.frequency),
        ),
        Exhibit.of(
            "Correlograms",
            "By lag in periods: grey dots for the data, and bars for the errors. Bars outside the "
            "95% band are dynamics that the model misses.",
            _correlograms(tables["correlograms"]),
        ),
        Exhibit.of(
            "Probability integral transforms",
            "Level bars mean that the predictive distribution is right. A U means that it is too "
            "narrow, a hump too wide, and a slope biased.",
            _histograms(tables["pit_histograms"]),
        ),
    ]
    return [figure for figure in figures if figure.charts]


def backtest_figure(forecasts: pd.DataFrame, level: float, frequency: Frequency) -> Exhibit:
    totals = forecasts[(forecasts["by"] == ALL) & (forecasts["group"] == ALL)]
    span = (0.0, totals[["upper", "realised"]].astype(float).max(axis=None))

    def charts() -> Iterator[Chart]:
        for name, rows in totals.groupby("model", sort=False):
            x = _years(rows["origin"], frequency)
            marks = [
                Mark("band", "fitted", x, rows["lower"], rows["upper"]),
                Mark("line", "fitted", x, rows["forecast"]),
                Mark("dots", "realised large", x, rows["realised"]),
            ]
            yield Chart(str(name), marks, unit="%", span=span)

    reading = (
        f"By origin: the line is the forecast of the default rate, the band its {level:.0%} "
        "interval, and the dots what followed."
    )
    return Exhibit.of("Forecasts and outcomes", reading, charts())


def _years(periods: pd.Series, frequency: Frequency) -> Floats:
    return np.array([frequency.parse(label) for label in periods]) / frequency.per_year


def _each_series(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The blocks' totals, and then the macro series."""
    for chosen in (table["by"] == ALL, table["block"] == "macro"):
        for keys, rows in table[chosen].groupby(SERIES, sort=False):
            yield series_name(*keys), rows


def _factors(table: pd.DataFrame, frequency: Frequency) -> Iterator[Chart]:
    for name, rows in table.groupby("factor", sort=False):
        x = _years(rows["period"], frequency)
        value, margin = rows["value"], 1.96 * rows["std_error"]
        band = Mark("band", "fitted", x, value - margin, value + margin)
        yield Chart(str(name), [band, Mark("line", "fitted", x, value)])


def _pds(table: pd.DataFrame, frequency: Frequency) -> Iterator[Chart]:
    if table.empty:
        return
    for (block, by, group), rows in table.groupby(["block", "by", "group"], sort=False):
        x = _years(rows["period"], frequency)
        title = "All firms" if by == ALL else f"{by} {group}"
        marks = [
            Mark("dots", "realised", x, rows["realised"]),
            Mark("line", "fitted", x, rows["pd"]),
        ]
        yield Chart(title + f" ({block})" * (table["block"].nunique() > 1), marks, unit="%")


def _downgrades(
    table: pd.DataFrame, ratings: tuple[str, ...], frequency: Frequency
) -> Iterator[Chart]:
    for k, rating in enumerate(() if table.empty else ratings[:-1]):
        worse = table[(table["from"] == rating) & table["to"].isin(ratings[k + 1 :])]
        if len(sums := worse.groupby("period")[["probability", "realised"]].sum()):
            x = _years(sums.index.to_series(), frequency)
            realised = Mark("dots", "realised", x, sums["realised"])
            yield Chart(
                f"From {rating}",
                [realised, Mark("line", "fitted", x, sums["probability"])],
                unit="%",
            )


def _lgds(table: pd.DataFrame, errors: pd.DataFrame, frequency: Frequency) -> Iterator[Chart]:
    attributes = [name for name in table if name.startswith("cell.")]
    means = errors[(errors["block"] == "lgd") & (errors["by"] == ALL)]
    for levels, rows in table.groupby(attributes or np.zeros(len(table))):
        x = _years(rows["period"], frequency)
        marks = [
            Mark("band", "fitted", x, rows["q05"], rows["q95"]),
            Mark("band", "fitted", x, rows["q25"], rows["q75"]),
            Mark("line", "fitted", x, rows["mean"]),
        ]
        if not attributes:
            marks.insert(
                2, Mark("dots", "realised", _years(means["period"], frequency), means["realised"])
            )
        yield Chart(", ".join(map(str, levels)) if attributes else "All defaults", marks, unit="%")


def _counts(table: pd.DataFrame) -> Iterator[Chart]:
    counts = table[table["block"].isin(["transitions", "defaults"])]
    for name, rows in _each_series(counts):
        ends = [0, rows[["predicted", "realised"]].max(axis=None)]
        dots = Mark("dots", "realised", rows["predicted"], rows["realised"])
        yield Chart(name, [Mark("line", "guide", ends, ends), dots], x_step=0)


def _errors(table: pd.DataFrame, frequency: Frequency) -> Iterator[Chart]:
    for name, rows in _each_series(table):
        x = _years(rows["period"], frequency)
        band = Mark("band", "guide", x[[0, -1]], [-2, -2], [2, 2])
        yield Chart(name, [band, Mark("bars", "fitted thin", x, rows["error"])])


def _correlograms(table: pd.DataFrame) -> Iterator[Chart]:
    for name, rows in _each_series(table):
        marks = [
            Mark("band", "guide", rows["lag"], -rows["band"], rows["band"]),
            Mark("dots", "guide large", rows["lag"], rows["data"]),
            Mark("bars", "fitted", rows["lag"], rows["errors"]),
        ]
        yield Chart(name, marks)


def _histograms(table: pd.DataFrame) -> Iterator[Chart]:
    for name, rows in _each_series(table):
        shares = rows["count"] / rows["count"].sum()
        bars = Mark("bars", "fitted wide", (rows["lower"] + rows["upper"]) / 2, shares)
        level = Mark("line", "guide", [0, 1], [1 / len(rows)] * 2)
        yield Chart(name, [bars, level], unit="%", x_step=0)
