"""Events that never occur in the sample, whose maximum-likelihood probability would be zero.

Each set of such events shares half an imagined observation, as under Jeffreys' prior. That keeps
their probabilities small, positive and finite, and adds nothing where no cell is empty.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy  # loads `optimize` on first use
from scipy import sparse
from scipy.linalg import null_space
from scipy.special import expit, log_expit

from creditcycle.data import DEFAULT_STATE
from creditcycle.data.rows import arrays_of
from creditcycle.design.tables import Observed
from creditcycle.errors import Notice, listing
from creditcycle.families.ordered_logit import IMAGINED
from creditcycle.records import Floats, Indices, Mask


@dataclass(frozen=True)
class Prior:
    """Σ w·log logistic(a'values) + Σ w·log(1 − exp(−b'values)), to add to a log-likelihood."""

    odds: Floats  # (terms, parameters): w is in `odds_weights`, a is a row
    odds_weights: Floats
    gaps: Floats  # (terms, parameters): b is a row
    gap_weights: Floats

    def __bool__(self) -> bool:
        return len(self.odds_weights) > 0

    def __call__(self, values: Floats) -> tuple[Floats, Floats]:  # (points, parameters)
        """The value (points,) and its gradient (points, parameters)."""
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            odds, gaps = self.odds @ values.T, self.gaps @ values.T
            value = self.odds_weights @ log_expit(odds)
            value += self.gap_weights @ np.log(-np.expm1(-gaps))
            gradient = self.odds.T @ (self.odds_weights[:, None] * expit(-odds))
            gradient += self.gaps.T @ (self.gap_weights[:, None] / np.expm1(gaps))
        return value, gradient.T


class PriorBuilder:
    """Collects the imagined observations of a sample's blocks, and what to tell the user."""

    def __init__(self, free: Mask) -> None:
        self._free = free
        self._odds: list[tuple[float, Floats]] = []
        self._gaps: list[tuple[float, Floats]] = []
        self.warnings: list[Notice] = []

    def prior(self) -> Prior:
        def stacked(terms: list[tuple[float, Floats]]) -> tuple[Floats, Floats]:
            rows = np.array([row for _, row in terms]).reshape(len(terms), len(self._free))
            return rows, np.array([weight for weight, _ in terms])

        return Prior(*stacked(self._odds), *stacked(self._gaps))

    def add_transitions(
        self,
        totals: Floats,  # (ratings, ratings + 1) counts
        cutoffs: Indices,  # (ratings, ratings) places
        offsets: Floats,  # (ratings, parameters) of each one's average firm, which makes the moves
        ratings: Sequence[str],
    ) -> None:
        states, empty = (*ratings, DEFAULT_STATE), []
        for start, (counts, places) in enumerate(zip(totals, cutoffs, strict=True)):
            never = np.flatnonzero(counts == 0)
            if not counts.any() or not self._free[places].any():
                continue
            for end in never:
                # log π = log F(upper) + log(1 − F(lower)) + log(1 − exp(lower − upper))
                weight, sides = IMAGINED / len(never), []
                if end < len(places):
                    sides.append(self._unit(places[end]) - offsets[start])
                if end > 0:
                    sides.append(offsets[start] - self._unit(places[end - 1]))
                self._odds += [(weight, side) for side in sides]
                if len(sides) == 2:
                    self._gaps.append((weight, sides[0] + sides[1]))
                empty.append(f"{states[start]} to {states[end]}")
        if empty:
            message = (
                f"{len(empty)} of the transitions never occur in the sample: {listing(empty, 30)}. "
                "The data cannot estimate them. Those from one rating share half an imagined "
                "move, which keeps their probabilities small and positive."
            )
            self.warnings.append(Notice("empty_transitions", message))

    def add_defaults(self, observed: Observed, offsets: sparse.csr_array, dummies: Indices) -> None:
        """`offsets` is (rows, parameters), and `dummies` the places of those that only shift."""
        exposures, defaults = observed.data[:, 0], observed.data[:, 1]
        shifts = offsets[:, dummies[self._free[dummies]]]
        if not shifts.shape[1]:
            return
        first, cell = distinct_rows(shifts)
        failed, survived = np.bincount(cell, defaults), np.bincount(cell, exposures - defaults)
        side = (failed == 0).astype(float) - (survived == 0)
        lost = np.flatnonzero(_separable(shifts[first].toarray(), side))
        for each in lost:
            weights = exposures * (cell == each)
            self._odds.append(
                (IMAGINED / len(lost), side[each] * weights @ offsets / weights.sum())
            )
        if len(lost):
            cells = listing(_describe(observed, cell == each) for each in lost)
            message = (
                f"No defaults, or nothing but defaults, occur in: {cells}. The data cannot "
                "estimate such a PD. These cells share half an imagined firm with the other "
                "outcome, which keeps their coefficients finite."
            )
            self.warnings.append(Notice("no_defaults", message))

    def _unit(self, place: int) -> Floats:
        return np.eye(1, len(self._free), place)[0]


def distinct_rows(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of equal rows, and each row's set."""
    # Two random projections tell rows apart without making the matrix dense.
    probes = np.random.default_rng(0).uniform(1, 2, (matrix.shape[1], 2))
    keys = np.ascontiguousarray(matrix @ probes).view(np.complex128)[:, 0]
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first, inverse


def _separable(shifts: Floats, side: Floats) -> Mask:
    """The cells whose PDs the coefficients can take to 0 (side 1) or 1 (side −1), leaving the
    cells with both outcomes (side 0) as they are."""
    one_sided = side != 0
    mixed = shifts[~one_sided]
    directions = null_space(mixed.T @ mixed, rcond=1e-11)
    separable = np.zeros(len(side), bool)
    count = int(one_sided.sum())
    if count and directions.shape[1]:
        # Maximise the sum of each cell's movement towards its side, each capped at 1.
        movement = side[one_sided, None] * (shifts[one_sided] @ directions)
        solution = scipy.optimize.linprog(
            np.r_[np.zeros(directions.shape[1]), -np.ones(count)],
            A_ub=sparse.hstack([np.round(movement, 9), sparse.eye_array(count)]),
            b_ub=np.zeros(count),
            bounds=[(-1e3, 1e3)] * directions.shape[1] + [(0, 1)] * count,
        )
        separable[one_sided] = solution.x[-count:] > 1e-3
    return separable


def _describe(observed: Observed, rows: Mask) -> str:
    """What the rows have in common."""
    cells = arrays_of(observed.rows, observed.rows.columns.drop("period"), np.flatnonzero(rows))
    shared = [f"{name}={own[0]}" for name, own in cells.items() if len(pd.unique(own)) == 1]
    return ":".join(shared) or "the rows that one period's dummy or the intercept covers"
