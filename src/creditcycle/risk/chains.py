"""The default and LGD signals of cells on a future, through every rating that they can reach."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from creditcycle.design.cells import loss_mix
from creditcycle.design.drivers import Signals
from creditcycle.design.tables import distinct
from creditcycle.errors import LimitError, Notice, listing
from creditcycle.families.family import FittedFamily
from creditcycle.model import Fitted, Future
from creditcycle.records import Floats, Indices
from creditcycle.risk.edf_level import mean_over_median

MAX_SIGNAL_WEIGHTS = 20_000_000
NO_LGD = Notice(
    "no_lgd",
    "The model has no LGD block, so LGDs and expected losses are null where a row does not give "
    "its own `lgd`.",
)


@dataclass(frozen=True)
class Chains:
    """A group is the cells that differ only in rating. Its states move by an ordered logit.

    Without migration there is one state with a cut-off of 0, so its signal is the log-odds of
    default. Where a cell lacks an attribute that the LGD needs, its defaults are of several kinds.
    """

    group: Indices  # (cells,)
    state: Indices  # (cells,) where each starts
    base: Floats  # (steps or 1, groups, states)
    loadings: Floats  # (steps or 1, groups, states, drivers)
    cutoffs: Floats  # (sets, states, states), as `Future.shape_sets` gives them
    lgd_base: Floats  # (steps or 1, groups, states or 1, kinds), at the state before default
    lgd_loadings: Floats  # (steps or 1, groups, states or 1, kinds, drivers)
    lgd_shares: Floats  # (groups, states or 1, kinds); no kinds in a model without LGDs
    lgd_family: FittedFamily
    warnings: tuple[Notice, ...] = ()

    @property
    def states(self) -> int:
        return self.cutoffs.shape[1]

    @property
    def cost(self) -> int:
        """Of one step of one path, in signals or their equivalent."""
        lgds = self.lgd_shares[0].size * len(np.unique(self.group))
        return len(self.group) * self.states + lgds

    def of_cells(self, cells: slice | np.ndarray) -> "Chains":
        return replace(self, group=self.group[cells], state=self.state[cells])


def chains_of(
    fitted: Fitted,
    future: Future,
    cells: pd.DataFrame,
    *,
    migrate: bool = True,
    block: str | None = None,  # by default, the PD block
) -> Chains:
    """`cells` have every attribute of the PD block, and any of the LGD block's or NaN."""
    block, ratings = block or fitted.pd_block, fitted.design.ratings
    read = (*fitted.design.blocks[block].attributes, *lgd_attributes(fitted))
    cells = cells[[name for name in cells if name in read]]
    if migrate and block == "transitions":
        groups, group = distinct(cells.drop(columns="rating"))
        state = pd.Index(ratings).get_indexer(cells["rating"])
        reached = groups.merge(pd.DataFrame({"rating": ratings}), how="cross")
        signals = _signals(fitted, future, block, reached)
        shapes = future.shape_sets(block, reached[: len(ratings)])
        cutoffs = fitted.design.move_family.cutoffs(shapes)
    else:
        groups, group, state = cells, np.arange(len(cells)), np.zeros(len(cells))
        reached, cutoffs = cells, np.zeros((1, 1, 1))
        signals = _signals(fitted, future, block, cells)
        last = fitted.design.count_family(block).default_cutoff(future.shapes(block, cells))
        if block == "edf":
            last = default_cutoffs(fitted, cells)
        signals = replace(signals, base=signals.base - last)
    origins = reached if "rating" in lgd_attributes(fitted) else groups
    lgd, shares, warnings = _lgds(fitted, future, origins.reset_index(drop=True))
    shape, drivers = (len(groups), cutoffs.shape[1]), signals.loadings.shape[2]
    kinds = (len(groups), len(origins) // len(groups), shares.shape[1])
    return Chains(
        group=group.astype("i4"),
        state=state.astype("i4"),
        base=signals.base.reshape(-1, *shape),
        loadings=signals.loadings.reshape(len(signals.base), *shape, drivers),
        cutoffs=np.ascontiguousarray(cutoffs),
        lgd_base=lgd.base.reshape(len(lgd.base), *kinds),
        lgd_loadings=lgd.loadings.reshape(len(lgd.base), *kinds, drivers),
        lgd_shares=shares.reshape(kinds),
        lgd_family=lgd_family(fitted, future),
        warnings=warnings,
    )


def distinct_groups(*arrays: Floats) -> tuple[np.ndarray, np.ndarray]:
    """One of each set of equal groups, and each group's place among those. Groups are axis 1."""
    table = np.hstack([each.swapaxes(0, 1).reshape(each.shape[1], -1) for each in arrays])
    records = np.ascontiguousarray(table).view(f"V{table.shape[1] * table.itemsize}")[:, 0]
    _, kept, place = np.unique(records, return_index=True, return_inverse=True)
    return kept, place


def pd_attributes(fitted: Fitted) -> tuple[str, ...]:
    return fitted.design.blocks[fitted.pd_block].attributes


def lgd_attributes(fitted: Fitted) -> tuple[str, ...]:
    blocks = fitted.design.blocks
    return blocks["lgd"].attributes if "lgd" in blocks else ()


def default_cutoffs(fitted: Fitted, cells: pd.DataFrame) -> Floats:  # (cells,)
    """What to take from a signal of the PD block to get the log-odds of default in one period."""
    block = fitted.pd_block
    if block == "edf":
        return -mean_over_median(fitted, cells)
    return fitted.design.count_family(block).default_cutoff(fitted.shapes(block, cells))


def lgd_family(fitted: Fitted, future: Future) -> FittedFamily:
    """With no shapes in a model without LGDs."""
    design, anyone = fitted.design, pd.DataFrame(index=range(1))
    shapes = future.shapes("lgd", anyone) if "lgd" in design.blocks else np.empty((0, 0))
    return FittedFamily(design.lgd_family.name, shapes)


def _signals(fitted: Fitted, future: Future, block: str, cells: pd.DataFrame) -> Signals:
    weights = len(cells) * (1 + future.width)
    if weights * len(future.periods) > MAX_SIGNAL_WEIGHTS:
        weights *= len(future.signals(block, cells[:1]).base)  # 1 unless ages or time enter
        if weights > MAX_SIGNAL_WEIGHTS:
            raise LimitError(
                f"The {block} signals of {len(cells):,} distinct cells need {weights:,} weights, "
                f"over the limit of {MAX_SIGNAL_WEIGHTS:,}. Round the numeric attributes, shorten "
                "the horizon, or send fewer rows at once."
            )
    return future.signals(block, cells)


def _lgds(
    fitted: Fitted, future: Future, origins: pd.DataFrame
) -> tuple[Signals, Floats, tuple[Notice, ...]]:
    """The signals of (origins × kinds) LGD cells, and their shares (origins, kinds)."""
    if "lgd" not in fitted.design.blocks:
        none = Signals(np.empty((1, 0)), np.empty((1, 0, future.width)))
        return none, np.empty((len(origins), 0)), ()
    layout = fitted.design.blocks["lgd"]
    given = origins.reindex(columns=list(layout.attributes))
    # A rating or sector that had no default in the sample has no LGD of its own.
    for column, levels in layout.levels.items():
        given[column] = given[column].where(given[column].isin(levels)).astype("str")
    kinds, shares = _kinds(fitted, given)
    if faults := fitted.faults("lgd", kinds):
        unseen = np.any(list(faults.values()), axis=0).reshape(shares.shape)
        given.loc[(unseen | (shares == 0)).all(axis=1), list(layout.levels)] = np.nan
        kinds, shares = _kinds(fitted, given)
        for unknown in fitted.faults("lgd", kinds).values():
            shares[unknown.reshape(shares.shape)] = 0.0
    signals = _signals(fitted, future, "lgd", kinds)
    warnings = []
    if lacking := [column for column in given if given[column].isna().any()]:
        message = (
            f"The LGD depends on {listing(lacking)}. Where that is not given, or the sample has no "
            "LGD for its value, the LGD is averaged over the mix among the sample's defaults."
        )
        warnings.append(Notice("lgd_averaged", message))
    return signals, shares / shares.sum(axis=1, keepdims=True), tuple(warnings)


def _kinds(fitted: Fitted, given: pd.DataFrame) -> tuple[pd.DataFrame, Floats]:
    """Each row once for every way to fill what it lacks, padded with shares of zero."""
    patterns, pattern = distinct(given.notna())
    mixes = [loss_mix(fitted.sample, given.columns[known]) for known in patterns.to_numpy(bool)]
    most = max(len(mix.size) for mix in mixes)
    shares = np.array([np.pad(mix.size, (0, most - len(mix.size))) for mix in mixes])
    fillings = pd.concat([mix.frame.iloc[np.arange(most) % len(mix.size)] for mix in mixes])
    fillings = fillings.iloc[(pattern[:, None] * most + np.arange(most)).ravel()]
    kinds = given.iloc[np.repeat(np.arange(len(given)), most)].reset_index(drop=True)
    return kinds.fillna(fillings.reset_index(drop=True)), shares[pattern]
