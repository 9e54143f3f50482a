"""PDs, transition probabilities and LGD distributions through time, at the estimate of each
period's factors and lasting deviations that uses no later data. A pool's are its members', mixed by
their weights."""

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
from creditcycle.validation.diagnosis.members import Explainer, explainers
from creditcycle.validation.groups import Groups

_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
_ROWS_AT_ONCE = 50_000
_BISECTIONS = 40


def fitted_pds(fitted: Fitted, block: Block, groups: Groups) -> pd.DataFrame:
    """Each group's exposure-weighted PD for one period, beside its realised rate."""
    family = fitted.design.count_family(block.name)
    pds = sum(e.weight * family.pd(_signals(e), e.shapes) for e in explainers(fitted, block))
    defaults = family.defaults(block.data)
    group, row = groups.members(block.rows).nonzero()
    sums = pd.DataFrame({"exposures": block.size, "pd": block.size * pds, "realised": defaults})
    sums = sums.iloc[row].groupby([block.rows["period"].to_numpy()[row], group]).sum(skipna=False)
    sums[["pd", "realised"]] = sums[["pd", "realised"]].div(sums["exposures"], axis=0)
    sums["exposures"] = fitted.exposures_shown(sums["exposures"].to_numpy(), block.name)
    keys = groups.labels.iloc[sums.index.get_level_values(1)].reset_index(drop=True)
    keys.insert(0, "period", sums.index.get_level_values(0))
    keys.insert(1, "block", block.name)
    return keys.join(sums.reset_index(drop=True)).dropna(subset="pd")


def fitted_transitions(fitted: Fitted, block: Block) -> pd.DataFrame:
    """From each rating that somebody held, weighted over the cells by their firms."""
    ratings = fitted.design.ratings
    starts, start = distinct(pd.DataFrame({"period": block.rows["period"], "from": block.group}))
    adding = sparse.csc_array((np.ones(len(start)), (start, np.arange(len(start)))))
    expected = np.zeros((len(starts), len(ratings) + 1))
    for each in explainers(fitted, block):
        signals = _signals(each)
        for first in range(0, len(start), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            cutoffs = fitted.design.move_family.cutoffs(each.shapes[rows])
            probabilities = ordered_logit.probabilities(signals[rows], cutoffs)
            expected += each.weight * (adding[:, rows] @ (block.size[rows, None] * probabilities))
    firms = (adding @ block.size)[:, None]
    starts["from"] = np.array(ratings)[starts["from"]]
    table = starts.merge(pd.DataFrame({"to": [*ratings, DEFAULT_STATE]}), how="cross").assign(
        probability=(expected / firms).ravel(), realised=(adding @ block.data / firms).ravel()
    )
    return table.dropna(subset="probability")


def fitted_lgds(fitted: Fitted, periods: range) -> pd.DataFrame:
    """The LGD distribution of each kind of default, also in periods that had none."""
    kinds = loss_mix(fitted.sample, pd.Index([]))
    rows = pd.DataFrame({"period": periods}).merge(kinds.frame, how="cross")
    family, weights = fitted.design.lgd_family, np.array([m.weight for m in fitted.members])
    signals = np.stack([_signals_at(own, "lgd", rows) for _, _, own in fitted.members])
    shapes = np.stack([own.shapes("lgd", rows) for _, _, own in fitted.members])

    def quantile(share: float) -> Floats:
        """A mixture's lies between those of its members."""
        each = family.quantile(share, signals, shapes)
        low, high = each.min(axis=0), each.max(axis=0)
        for _ in range(_BISECTIONS if len(weights) > 1 else 0):
            middle = (low + high) / 2
            enough = weights @ family.cdf(middle, signals, shapes) >= share
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high

    # A mixture has a mean and masses at the ends, but is no beta distribution.
    described = {
        name: np.nan if len(weights) > 1 and name in ("alpha", "beta") else weights @ each
        for name, each in family.describe(signals, shapes).items()
    }
    rows = rows.rename(columns={name: f"cell.{name}" for name in kinds.frame}).assign(
        share=np.tile(kinds.size, len(periods)),
        **described,
        **{name: quantile(share) for name, share in _QUANTILES.items()},
    )
    return rows[~np.isnan(signals).any(axis=0)]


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
    pds = {rating: _pds(fitted, block.name, cells.assign(rating=rating)) for rating in ratings}
    found = []
    for better, worse in pairwise(ratings):
        if len(bad := cells["period"][pds[worse] <= pds[better]].unique()):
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


def _pds(fitted: Fitted, block: str, rows: pd.DataFrame) -> Floats:
    """NaN for a cell that the model has no signal for."""
    family, pds = fitted.design.count_family(block), np.zeros(len(rows))
    for _, weight, own in fitted.members:
        pds += weight * family.pd(_signals_at(own, block, rows), own.shapes(block, rows))
        for unknown in own.faults(block, rows).values():
            pds[unknown] = np.nan
    return pds


def _signals(member: Explainer) -> Floats:  # (rows,)
    return _moved(member.fitted, member.block.name, member.block.rows, *member.linear)


def _signals_at(fitted: Fitted, block: str, rows: pd.DataFrame) -> Floats:  # (rows,)
    return _moved(fitted, block, rows, *fitted.linear(block, rows))


def _moved(
    fitted: Fitted, block: str, rows: pd.DataFrame, offsets: Floats, loadings: Floats
) -> Floats:
    factors = fitted.factors[rows["period"].to_numpy() - fitted.sample.periods.start]
    return offsets + np.sum(loadings * factors, axis=1) + fitted.effects(block, rows)
