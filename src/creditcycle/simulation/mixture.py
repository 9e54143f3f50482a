"""Common drivers for paths that differ in their parameters, or in their model.

A signal is a sum of terms, each a parameter times a driver times a weight that only the cell and
the period decide. Let all the terms with one weight be added up on each path, parameters included.
Those sums are drivers in which every path's signals are linear, with the same loadings. So what
rides on the paths need not know which member of a pool made each, or at which parameters.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from creditcycle import kernel
from creditcycle.design.columns import Level
from creditcycle.design.covariates.observed import Variable
from creditcycle.design.drivers import Signals, Summand, Weight, weights_of
from creditcycle.design.sample import for_kernel, group_of
from creditcycle.records import Floats, Indices
from creditcycle.simulation.member import Member


class _Terms(NamedTuple):
    """One member's."""

    coefficients: Floats  # (terms, draws)
    driver: Indices  # (terms,) among the member's own, or −1 for none
    sums: sparse.csr_array  # (weights, terms) of 0 and 1


def _summands(member: Member) -> list[tuple[str, Summand]]:
    """A rating's last cut-off counts as a term, so that its signal is the log-odds of default."""
    design = member.sample.design
    own = [
        (block, each) for block in design.blocks for each in member.inputs.drivers.summands(block)
    ]
    for rating, cutoffs in zip(design.ratings, design.cutoffs, strict=False):
        weight = Weight(frozenset([Level(column="rating", level=rating)]), ())
        own.append(("transitions", Summand(cutoffs[-1], -1.0, -1, weight)))
    return own


class Mixture:
    """The drivers are the variables that all members show, then the sums, and last the number of
    the path's set of parameters, counted through the members' draws."""

    def __init__(self, members: Sequence[Member]) -> None:
        self._members = members
        shown = [member.inputs.drivers.shown for member in members]
        common = [variable for variable in shown[0] if all(variable in each for each in shown)]
        self.shown: dict[Variable, int] = {variable: k for k, variable in enumerate(common)}
        self._own_places = [[each[variable] for variable in common] for each in shown]

        summands = [_summands(member) for member in members]
        keys = dict.fromkeys((block, each.weight) for own in summands for block, each in own)
        self._places: dict[tuple[str, Weight], int] = {key: k for k, key in enumerate(keys)}
        self._terms = []
        for member, own in zip(members, summands, strict=True):
            scales = np.array([each.scale for _, each in own])
            values = np.vstack([member.draws.T, np.ones(len(member.draws))])
            coefficients = values[[each.place for _, each in own]] * scales[:, None]
            at = [self._places[block, each.weight] for block, each in own], range(len(own))
            sums = sparse.csr_array((np.ones(len(own)), at), (len(keys), len(own)))
            drivers = np.array([each.driver for _, each in own], "i4")
            self._terms.append(_Terms(coefficients.copy(), drivers, for_kernel(sums)))
        # What is constant on average stays in the signals' base, by which obligors are sorted.
        self._centres = np.sum(
            [
                member.weight * terms.sums @ (terms.coefficients.mean(axis=1) * (terms.driver < 0))
                for member, terms in zip(members, self._terms, strict=True)
            ],
            axis=0,
        )
        self._first_sets = np.cumsum([0, *(len(member.draws) for member in members)])
        self.width = len(common) + len(keys) + 1

    def signals(self, block: str, cells: pd.DataFrame, ageing: bool) -> Signals:
        lead = self._members[0]
        own = {weight: k for (name, weight), k in self._places.items() if name == block}
        weights = weights_of(lead.sample, block, list(own), cells, lead.inputs.periods, ageing)
        places = np.array(list(own.values()), int)
        loadings = np.zeros((*weights.shape[1:], self.width))
        loadings[..., len(self.shown) + places] = np.moveaxis(weights, 0, -1)
        return Signals(np.tensordot(self._centres[places], weights, 1), loadings)

    def shape_sets(self, block: str, cells: pd.DataFrame) -> Floats:  # (sets, cells, n)
        """The family's own parameters, with cut-offs measured from the last one."""
        sets = []
        for member in self._members:
            design = member.sample.design
            own = member.draws[:, design.shapes(block)[group_of(design, block, cells)]]
            if block == "transitions":
                own[..., : len(design.ratings)] -= design.move_family.default_cutoff(own)[..., None]
            sets.append(own)
        return np.concatenate(sets)

    def fill(
        self,
        common: Floats,  # (horizon, width, all paths)
        member: int,
        places: np.ndarray,  # (paths,) of the member's paths among all
        draw: Indices,  # (paths,)
        drivers: Floats,  # (horizon, the member's own, paths)
    ) -> None:
        first, terms = len(self.shown), self._terms[member]
        common[:, :first, places] = drivers[:, self._own_places[member]]
        kernel.native().add_up_terms(terms, self._centres, draw, drivers, places, first, common)
        common[:, -1, places] = self._first_sets[member] + draw
