"""PDs, transition probabilities and LGD distributions through time, at the estimate of each
period's factors that uses no later data."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from creditcycle.data import DEFAULT_STATE
from creditcycle.design.cells import loss_mix
from creditcycle.design.sample import Block
from creditcycle.design.tables import distinct
from creditcycle.errors import Notice, listing
from creditcycle.families import ordered_logit
from creditcycle.model import Fitted
from creditcycle.records import Floats
from creditcycle.validation.groups import Groups

_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
_ROWS_AT_ONCE = 50_000


def fitted_pds(fitted: Fitted, block: Block, groups: Groups) -> pd.DataFrame:
    """Each group's exposure-weighted PD for one period, beside its realised rate."""
    family = fitted.design.count_family(block.name)
    pds = family.pd(_signals(fitted, block), fitted.values[block.shapes[block.group]])
    defaults = family.defaults(block.data)
    group, row = groups.members(block.rows).nonzero()
    sums = pd.DataFrame({"exposures": block.size, "pd": block.size * pds, "realised": defaults})
    sums = sums.iloc[row].groupby([block.rows["period"].to_numpy()[row], group]).sum()
    sums[["pd", "realised"]] = sums[["pd", "realised"]].div(sums["exposures"], axis=0)
    sums["exposures"] = fitted.exposures_shown(sums["exposures"].to_numpy(), block.name)
    keys = groups.labels.iloc[sums.index.get_level_values(1)].reset_index(drop=True)
    keys.insert(0, "period", sums.index.get_level_values(0))
    keys.insert(1, "block", block.name)
    return keys.join(sums.reset_index(drop=True))


def fitted_transitions(fitted: Fitted, block: Block) -> pd.DataFrame:
    """From each rating that somebody held, weighted over the cells by their firms."""
    ratings, signals = fitted.design.ratings, _signals(fitted, block)
    starts, start = distinct(pd.DataFrame({"period": block.rows["period"], "from": block.group}))
    adding = sparse.csc_array((np.ones(len(start)), (start, np.arange(len(start)))))
    expected = np.zeros((len(starts), len(ratings) + 1))
    for first in range(0, len(start), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        cutoffs = fitted.values[block.shapes[block.group[rows]]]
        probabilities = ordered_logit.probabilities(signals[rows], cutoffs)
        expected += adding[:, rows] @ (block.size[rows, None] * probabilities)
    firms = (adding @ block.size)[:, None]
    starts["from"] = np.array(ratings)[starts["from"]]
    return starts.merge(pd.DataFrame({"to": [*ratings, DEFAULT_STATE]}), how="cross").assign(
        probability=(expected / firms).ravel(), realised=(adding @ block.data / firms).ravel()
    )


def fitted_lgds(fitted: Fitted, periods: range) -> pd.DataFrame:
    """The LGD distribution of each kind of default, also in periods that had none."""
    kinds = loss_mix(fitted.sample, pd.Index([]))
    rows = pd.DataFrame({"period": periods}).merge(kinds.frame, how="cross")
    family = fitted.design.lgd_family
    signals, shapes = _signals_at(fitted, "lgd", rows), fitted.shapes("lgd", rows)
    rows = rows.rename(columns={name: f"cell.{name}" for name in kinds.frame}).assign(
        share=np.tile(kinds.size, len(periods)),
        **family.describe(signals, shapes),
        **{name: family.quantile(share, signals, shapes) for name, share in _QUANTILES.items()},
    )
    return rows[~np.isnan(signals)]


def scale_warnings(fitted: Fitted, block: Block, periods: range) -> list[Notice]:
    """Where a worse rating has no higher a PD than the one above it, all else being equal."""
    design = fitted.design
    if "rating" not in block.rows or block.rows["rating"].nunique() < 2:
        return []
    if not design.ratings:
        message = (
            f"The panel has no rating scale, so it was not checked that the PDs of {block.name} "
            "rise down it. Give the panel the option `ratings`."
        )
        return [Notice("rating_scale_unknown", message)]
    held = block.rows[block.rows["period"].between(periods.start, periods.stop - 1)]
    ratings = [rating for rating in design.ratings if rating in set(block.rows["rating"].unique())]
    others = [a for a in design.blocks[block.name].attributes if a != "rating"]
    cells = distinct(held[["period", *others]])[0]
    if cells.empty:
        return []
    odds = {
        rating: _log_odds(fitted, block.name, cells.assign(rating=rating)) for rating in ratings
    }
    found = []
    for better, worse in pairwise(ratings):
        if len(bad := cells["period"][odds[worse] <= odds[better]].unique()):
            span = " to ".join(dict.fromkeys(map(design.frequency.label, bad[[0, -1]])))
            found.append(
                f"{worse} is no riskier than {better} in {len(bad)} of "
                f"{cells['period'].nunique()} periods ({span})"
            )
    message = (
        f"The fitted PDs of {block.name} do not rise down the rating scale: {listing(found)}. "
        "Merge such ratings, or give them one loading."
    )
    return [Notice("pd_not_monotone", message)] if found else []


def _log_odds(fitted: Fitted, block: str, rows: pd.DataFrame) -> Floats:
    """NaN for a cell that the model has no signal for."""
    odds = _signals_at(fitted, block, rows)
    odds -= fitted.design.count_family(block).default_cutoff(fitted.shapes(block, rows))
    for unknown in fitted.faults(block, rows).values():
        odds[unknown] = np.nan
    return odds


def _signals(fitted: Fitted, block: Block) -> Floats:  # (rows,)
    offsets, loadings = block.offsets @ fitted.values, block.loadings_at(fitted.values)
    return offsets + _moved(fitted, block.rows, loadings)


def _signals_at(fitted: Fitted, block: str, rows: pd.DataFrame) -> Floats:  # (rows,)
    offsets, loadings = fitted.linear(block, rows)
    return offsets + _moved(fitted, rows, loadings)


def _moved(fitted: Fitted, rows: pd.DataFrame, loadings: Floats) -> Floats:
    factors = fitted.factors[rows["period"].to_numpy() - fitted.sample.periods.start]
    return np.sum(loadings * factors, axis=1)
