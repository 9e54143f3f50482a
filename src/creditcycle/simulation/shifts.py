"""Importance sampling of a model's future: some paths draw their noise about other means.

A standard normal is simply moved. Score-driven factors have no noise of their own, so there the
observations are drawn as if the factors were elsewhere, and the filter follows what was drawn.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from creditcycle.records import Floats, Mask


class Noise(NamedTuple):
    """One model's sources of chance. What was drawn has a last axis of paths; means have none."""

    once: Floats  # (n,) standard normals that a path draws once
    normals: Floats  # (steps, n)
    factors: Floats  # (steps, m) a mean moves the factors; what was drawn is the data's score


class Shift(NamedTuple):
    means: Noise | None  # None is all zeros, whatever the model's sources are
    applied: Mask  # (paths,)

    def take(self, paths: slice | np.ndarray) -> "Shift":
        return Shift(self.means, self.applied[paths])


class Recorded(NamedTuple):
    """What each path drew, whether it was shifted or not."""

    noise: Noise
    errors: Floats  # (steps, series, paths) of the macro block, where they move the factors
    explained: Floats  # (steps, factors, paths) by macro series, where those drive the factors

    @classmethod
    def joined(cls, parts: Sequence["Recorded"]) -> "Recorded":
        sources = zip(*(part.noise for part in parts), strict=True)
        return cls(
            Noise(*(np.concatenate(each, axis=-1) for each in sources)),
            np.concatenate([part.errors for part in parts], axis=-1),
            np.concatenate([part.explained for part in parts], axis=-1),
        )


@dataclass(frozen=True)
class ShiftedBatch:
    """A `Shift` with the arrays that a simulator fills."""

    means: Noise
    applied: Floats  # (paths,) 1 or 0
    drawn: Noise
    errors: Floats
    log_ratio: Floats  # (paths,) the observations' part of `log_ratios`

    @classmethod
    def of(
        cls, shift: Shift, steps: int, *, once: int, normals: int, factors: int = 0, series: int = 0
    ) -> "ShiftedBatch":
        shapes, paths = ((once,), (steps, normals), (steps, factors)), len(shift.applied)
        means = shift.means or [np.zeros(shape) for shape in shapes]
        return cls(
            Noise(
                *(np.ascontiguousarray(m).reshape(s) for m, s in zip(means, shapes, strict=True))
            ),
            shift.applied.astype(float),
            Noise(*(np.zeros((*shape, paths)) for shape in shapes)),
            np.zeros((steps, series, paths)),
            np.zeros(paths),
        )

    def log_ratios(self) -> Floats:  # (paths,)
        """Of each path's density under the shift to its density in the model."""
        total = self.log_ratio
        for means, drawn in zip(self.means[:2], self.drawn[:2], strict=True):
            total = total + np.tensordot(means, drawn, means.ndim) - np.sum(means**2) / 2
        return total

    def recorded(self, explained: Floats | None) -> Recorded:
        return Recorded(
            self.drawn, self.errors, self.errors[:, :0] if explained is None else explained
        )
