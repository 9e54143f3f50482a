"""Firms' advance through bands of age in forecasts."""

from itertools import pairwise

import numpy as np
import pandas as pd

from creditcycle.design.design import Design
from creditcycle.design.sample import Sample
from creditcycle.design.terms.design_matrix import Evaluator
from creditcycle.errors import Notice, listing
from creditcycle.spec.age_bands import band_starts


def outgrown(design: Design, block: str, rates: dict[str, float], horizon: int) -> list[str]:
    """The block's banded columns in which some firm leaves its band within the horizon."""
    levels, years = design.blocks[block].levels, (horizon - 1) / design.frequency.per_year
    return [
        column
        for column, rate in rates.items()
        if any(
            rate * years >= later - start - 1e-9
            for start, later in pairwise(band_starts(levels.get(column, ())).values())
        )
    ]


def advanced(sample: Sample, block: str, rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """Each row in the band that it has reached by its `period`, from the start of today's. A firm
    stays behind where the sample had nobody like it in the next band."""
    design, layout = sample.design, sample.design.blocks[block]
    starts, rate = band_starts(layout.levels[column]), (design.spec.ageing or {})[column]
    first = rows[column].map(starts).to_numpy(float)
    years = (rows["period"].to_numpy() - sample.periods.stop) / design.frequency.per_year
    for band, start in starts.items():
        moves = (first < start) & (first + rate * years >= start - 1e-9)
        if moves.any() and layout.unseen:
            tried = Evaluator(sample.setting, block, rows.assign(**{column: band}))
            moves &= ~np.any([tried.product(each.levels, ()) for each in layout.unseen], axis=0)
        rows = rows.assign(**{column: rows[column].mask(moves, band)})
    return rows


def ageing_notices(design: Design, horizon: int) -> list[Notice]:
    block, rates = str(design.spec.pd_from), design.spec.ageing or {}
    notices = []
    if moving := outgrown(design, block, rates, horizon):
        message = (
            f"Firms advance through the bands of {listing(moving)}, each from the start of the "
            "band that it is in today. One that is further on moves up sooner than that."
        )
        notices.append(Notice("age_bands_advanced", message))
    if "age" not in rates and outgrown(design, block, {"age": 1.0}, horizon):
        message = (
            "Firms would outgrow their bands of age within the horizon, but the spec's ageing "
            'does not name age, so they stay. Fit it again with "ageing": {"age": 1}.'
        )
        notices.append(Notice("age_bands_fixed", message))
    return notices
