"""Today's cells: who is at risk, which series are due when, and what kind of LGD a default has."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from creditcycle.data.attributes import attributes
from creditcycle.design.covariates.observed import stride
from creditcycle.design.sample import Sample
from creditcycle.design.tables import distinct
from creditcycle.records import Floats, Mask

_MOST_KINDS_OF_LOSS = 32


@dataclass(frozen=True)
class Cells:
    frame: pd.DataFrame  # one row of attributes a cell
    size: Floats  # (cells,) firms at risk, or shares that sum to 1


def latest_cells(sample: Sample, name: str) -> Cells:
    """Each group's cells when it last had data, with ages brought up to today.

    A group has a size of zero if it has been absent for over a year when the table ends, or has
    since been reported as empty. Under transitions every group has each rating, in the order of
    the scale.
    """
    design, block = sample.design, sample.block(name)
    if name == "macro":
        return Cells(
            pd.DataFrame({"series": design.groups(name)}), np.ones(len(design.groups(name)))
        )
    year, rows = design.frequency.per_year, block.rows
    kinds = attributes(sample.setting.panel, name)
    own = [a for a in rows.columns if a != "period" and (name, a) != ("transitions", "rating")]
    groups = [rows[a] for a in own if kinds[a]] or np.zeros(len(rows))
    latest = (rows["period"] == rows["period"].groupby(groups).transform("max")).to_numpy()
    rows = rows[latest]
    size = block.size[latest] * (rows["period"] >= rows["period"].max() - year).to_numpy()
    if name == "defaults":
        size *= ~_emptied(sample, rows, [a for a in own if kinds[a]])
    frame = aged(rows, design.spec.ageing or {}, (sample.periods[-1] - rows["period"]) / year)
    frame = frame.drop(columns="period").reset_index(drop=True)
    if name == "transitions":
        return with_every_rating(Cells(frame, size), design.ratings)
    order = frame.sort_values(own, key=lambda column: _rank(column, design.ratings)).index
    return Cells(frame.loc[order].reset_index(drop=True), size[order])


def _emptied(sample: Sample, rows: pd.DataFrame, keys: list[str]) -> Mask:
    """The rows whose group last reported no exposures, in a period when others reported some."""
    table = sample.setting.panel.frame("defaults")
    table = table[table["period"] <= rows["period"].max()]
    if not keys or "exposures" not in table or table["exposures"].all():
        return np.zeros(len(rows), bool)
    last = table[table["period"] == table.groupby(keys)["period"].transform("max")]
    totals = last.groupby(keys, as_index=False)["exposures"].sum()
    return (rows[keys].merge(totals, how="left")["exposures"] == 0).to_numpy()


def with_every_rating(cells: Cells, ratings: tuple[str, ...]) -> Cells:
    """Each distinct group of the other attributes, followed through the scale."""
    groups, group = distinct(cells.frame.drop(columns="rating"))
    place = group * len(ratings) + pd.Index(ratings).get_indexer(cells.frame["rating"])
    frame = groups.merge(pd.DataFrame({"rating": ratings}), how="cross")[cells.frame.columns]
    return Cells(frame, np.bincount(place, cells.size, len(frame)).astype(float))


def aged(frame: pd.DataFrame, ageing: dict[str, float], years: Floats | pd.Series) -> pd.DataFrame:
    """Numeric ages only. Who leaves a band of a past population is replaced from the one below."""
    numeric = [a for a in ageing if a in frame and pd.api.types.is_numeric_dtype(frame[a])]
    return frame.assign(**{a: frame[a] + ageing[a] * years for a in numeric})


def loss_mix(sample: Sample, known: pd.Index) -> Cells:
    """The attributes that the LGD's signal needs besides the `known` ones, such as seniority,
    with their shares among the sample's defaults."""
    block = sample.block("lgd")
    kinds, kind = distinct(block.rows[[a for a in block.rows if a != "period" and a not in known]])
    shares = np.bincount(kind, block.size) / block.size.sum()
    if len(kinds) <= _MOST_KINDS_OF_LOSS:
        return Cells(kinds, shares)
    # A numeric attribute can make every default its own kind, so take them at even quantiles.
    quantiles = (np.arange(_MOST_KINDS_OF_LOSS) + 0.5) / _MOST_KINDS_OF_LOSS
    chosen, times = np.unique(np.searchsorted(np.cumsum(shares), quantiles), return_counts=True)
    return Cells(kinds.iloc[chosen].reset_index(drop=True), times / times.sum())


def due(sample: Sample, name: str, periods: range) -> Mask:  # (periods, groups)
    """When each series or firm of a Gaussian block will be observed, on its own calendar."""
    block, year = sample.block(name), sample.design.frequency.per_year
    past, future = block.rows["period"].to_numpy(), np.array(periods)
    calendar = np.ones((len(periods), len(block.shapes)), bool)
    for group, rows in pd.Series(past).groupby(block.group).indices.items():
        observed = np.unique(past[rows])
        calendar[:, group] = (future - observed[-1]) % stride(observed, year) == 0
    return calendar


def _rank(column: pd.Series, ratings: tuple[str, ...]) -> pd.Series:
    on_scale = column.name == "rating" and ratings
    return column.map({rating: k for k, rating in enumerate(ratings)}) if on_scale else column
