"""Whether one model is another with some parameters held, judged from what they can express.

Names do not settle it: `intercept` is nested in `rating`, and a constant in a spline, while two
score-driven models with the same terms and other anchors are not nested at all.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from creditcycle.design.columns import Column, Level
from creditcycle.design.design import Design
from creditcycle.design.parameters import DYNAMICS, MAX_PERSISTENCE, Parameter, spectral_radius
from creditcycle.design.sample import Sample
from creditcycle.design.tables import lgd_values
from creditcycle.design.terms.design_matrix import Evaluator
from creditcycle.design.terms.expansion import spanned
from creditcycle.engines.registry import engine_of
from creditcycle.records import Floats
from creditcycle.spec.fields import KINDS, MacroSpec, scaling_of

_PAIRED_BY_NAME = (
    *("variance", "precision", "odds", "dof"),
    *("deviation", "noise", "deviation_persistence", "drive", "shift"),
)


@dataclass(frozen=True)
class Nesting:
    absent_factors: tuple[str, ...]  # of the larger model
    on_bound: tuple[str, ...]  # its other parameters that the smaller holds on a bound


@dataclass(frozen=True)
class _Reach:
    """The offsets, or the loadings on one factor, that a block's rows can have."""

    free: sparse.csc_array  # (rows, free parameters)
    held: Floats  # (rows,) what the fixed parameters add

    def contains(self, other: "_Reach") -> bool:
        shift = np.where(np.isclose(other.held, self.held, 1e-10, 1e-10), 0, other.held - self.held)
        matrix = sparse.hstack([self.free, other.free, sparse.csc_array(shift[:, None])], "csc")
        return set(range(self.free.shape[1], matrix.shape[1])) <= set(spanned(matrix))


class ModelSpace:
    """The distributions that a design can give its sample."""

    def __init__(self, sample: Sample) -> None:
        self._sample, self.design = sample, sample.design

    @property
    def integrated(self) -> bool:
        return self.design.spec.estimation.coefficients == "integrated"

    @cached_property
    def reach(self) -> dict[tuple[str, str | None], _Reach]:
        """By block, and by factor or None. Samples of the same data give rows in the same order."""
        design, reach = self.design, {}
        for block, layout in design.blocks.items():
            columns = list(layout.columns)
            fixed = [design.parameters[design.index[column.name]].fixed for column in columns]
            for rating in self._ratings_with_intercepts() if block == "transitions" else ():
                columns.append(Column(name="", levels=(Level(column="rating", level=rating),)))
                fixed.append(None)
            matrix = Evaluator(self._sample.setting, block, self._rows(block)).matrix(columns)
            matrix = matrix[~np.isnan(matrix.sum(axis=1))]
            values = np.array(fixed, float)
            for factor in (None, *design.factor_names):
                own = np.array([column.factor == factor for column in columns], bool)
                held = matrix @ np.nan_to_num(values * own)
                reach[block, factor] = _Reach(matrix[:, own & np.isnan(values)], held)
        return reach

    def _ratings_with_intercepts(self) -> list[str]:
        return [self.design.ratings[k] for k in np.flatnonzero(self.design.own_intercepts)]

    def _rows(self, block: str) -> pd.DataFrame:
        sample = self._sample
        if block != "lgd":
            rows = sample.block(block).rows
            return rows.sort_values(list(rows.columns), ignore_index=True)
        panel = sample.setting.panel
        table = lgd_values(panel, sample.periods, self.design.spec)[0]
        return table[["period", *panel.attributes("lgd")]].drop_duplicates(ignore_index=True)

    def integrates_as(self, other: "ModelSpace") -> bool:
        """Whether the same coefficients are integrated out of both likelihoods, if any are."""
        if not (self.integrated and other.integrated):
            return self.integrated == other.integrated
        return self._free_offsets() == other._free_offsets()

    def _free_offsets(self) -> set[object]:
        """Each column by its values, since its units are part of an integrated likelihood."""
        return {
            (block, matrix[:, [k]].toarray().round(10).tobytes())
            for block in self.design.blocks
            for matrix in [self.reach[block, None].free]
            for k in range(matrix.shape[1])
        }


def nesting(small: ModelSpace, large: ModelSpace) -> Nesting | None:
    """How `small` is nested in `large`, if it is. They must be of the same data."""
    ours, theirs = small.design, large.design
    if ours.spec.engine != theirs.spec.engine or ours.free.sum() >= theirs.free.sum():
        return None
    if ours.factors and scaling_of(ours.spec) != scaling_of(theirs.spec):
        return None
    partners = _partners(ours, theirs)
    if partners is None or not _same_structure(ours, theirs):
        return None
    absent = tuple(name for name in theirs.factor_names if name not in partners.values())
    pairs = _paired_parameters(ours, theirs, partners)
    if not (
        all(_can_vanish(theirs, factor) for factor in absent)
        and _shares_as_much(ours, theirs)
        and all(_allows(wide, narrow) for narrow, wide in pairs)
        and all(
            large.reach[block, factor and partners[factor]].contains(reach)
            for (block, factor), reach in small.reach.items()
        )
    ):
        return None
    on_bound = [wide.name for narrow, wide in pairs if wide and _is_on_bound(wide, narrow)]
    for own, factor in partners.items():
        lags = [ours.parameters[k].fixed for k in ours.having("persistence", own)]
        places = theirs.having("persistence", factor)
        if None not in lags and spectral_radius(np.array(lags, float)) >= MAX_PERSISTENCE:
            on_bound += [theirs.parameters[k].name for k in places[theirs.free[places]]]
        held = [reach for (_, f), reach in small.reach.items() if f == own]
        if not any(reach.free.shape[1] or reach.held.any() for reach in held):
            absent += (factor,)
    return Nesting(absent, tuple(on_bound))


def _same_structure(small: Design, large: Design) -> bool:
    """Whether parameters of one name mean the same in both, and may take the same signs."""
    ours, theirs = (design.spec.macro or MacroSpec() for design in (small, large))
    credit = [block for block in small.blocks if block != "macro"]
    return (
        all(small.family(block).name == large.family(block).name for block in credit)
        and all(small.blocks[b].cells in ((), large.blocks[b].cells) for b in small.blocks)
        and theirs.signs.items() <= ours.signs.items()
        and (not small.factor_columns or ours == theirs)
    )


def _partners(small: Design, large: Design) -> dict[str, str] | None:
    """Each factor's partner of the same kind: by name where the names agree, else in order."""
    partners: dict[str, str] = {}
    for kind in KINDS:
        ours, theirs = ([f.name for f in each.factors if f.kind == kind] for each in (small, large))
        if len(ours) > len(theirs):
            return None
        partners.update(zip(ours, ours if set(ours) <= set(theirs) else theirs, strict=False))
    return partners


def _shares_as_much(small: Design, large: Design) -> bool:
    """Whether the ratings that share a cut-off in `large` do so in `small` too."""
    pairs = set(zip(large.cutoffs.flat, small.cutoffs.flat, strict=True))
    return len(pairs) == len(np.unique(large.cutoffs))


def _can_vanish(design: Design, factor: str) -> bool:
    role = engine_of(design.spec).TRAITS.scale_role
    return not any(design.parameters[k].fixed for k in design.having(role, factor))


def _paired_parameters(
    small: Design, large: Design, partners: dict[str, str]
) -> list[tuple[Parameter | None, Parameter | None]]:
    """The dynamics of the shared factors, and the parameters of families, deviations and factor
    terms."""

    def keyed(design: Design, names: dict[str, str]) -> dict[object, Parameter]:
        found: dict[object, Parameter] = {
            p.name: p for p in design.parameters if p.role in _PAIRED_BY_NAME
        }
        for move, k in np.ndenumerate(design.cutoffs):
            found[move] = design.parameters[k]
        for own, name in names.items():
            for role in DYNAMICS:
                for lag, k in enumerate(design.having(role, own)):
                    found[role, name, lag] = design.parameters[k]
        return found

    ours, theirs = keyed(small, partners), keyed(large, {name: name for name in partners.values()})
    return [(ours.get(key), theirs.get(key)) for key in {**theirs, **ours}]


def _value(parameter: Parameter | None, partner: Parameter | None) -> float | None:
    """What it is held at. An absent `dof` is infinite, and any other absent parameter is 0."""
    if parameter:
        return parameter.fixed
    return np.inf if partner and partner.role == "dof" else 0.0


def _allows(wide: Parameter | None, narrow: Parameter | None) -> bool:
    return _value(wide, narrow) in (None, _value(narrow, wide))


def _is_on_bound(wide: Parameter, narrow: Parameter | None) -> bool:
    value = _value(narrow, wide)
    if wide.fixed is not None or value is None:
        return False
    return (wide.lower is not None and value <= wide.lower) or (
        wide.upper is not None and value >= wide.upper
    )
