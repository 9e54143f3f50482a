"""The mean path of each variable among the paths that reach the loss."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from creditcycle.records import Floats, Mask
from creditcycle.risk.monte_carlo import with_groups
from creditcycle.risk.reverse_stress.variables import Key


class TypicalPaths:
    """Sums over batches of paths. A series that only some members have is averaged over those."""

    def __init__(self, keys: Sequence[Key], horizon: int, groups: int) -> None:
        self.keys, self._groups = list(keys), groups
        # For each weight, its sums of 1, x and x². The weights are those of all the paths, the
        # square of the tail's, and the tail's in each group.
        self._sums = np.zeros((3, horizon, len(keys), 2 + groups))

    def add(
        self,
        keys: Sequence[Key],
        values: Floats,  # (horizon, keys, paths)
        weights: Floats,  # (paths,)
        reached: Mask,  # (paths,)
        numbers: np.ndarray,  # (paths,)
    ) -> None:
        by_group = (weights * reached)[:, None] * np.eye(self._groups)[numbers % self._groups]
        every = np.column_stack([weights, weights**2 * reached, by_group])
        places = [self.keys.index(key) for key in keys]
        self._sums[0][:, places] += every.sum(axis=0)
        self._sums[1][:, places] += values @ every
        self._sums[2][:, places] += values**2 @ every

    def figures(self) -> dict[str, Floats]:  # each (horizon, keys); NaN where a series is not due
        ones, first, second = self._sums
        with np.errstate(invalid="ignore", divide="ignore"):
            total = ones[..., 2:].sum(axis=-1)
            mean = first[..., 2:].sum(axis=-1) / total
            scatter = second[..., 1] - 2 * mean * first[..., 1] + mean**2 * ones[..., 1]
            misses = (first[..., 2:] - mean[..., None] * ones[..., 2:]) / total[..., None]
            error = with_groups(np.sqrt(np.maximum(scatter, 0)) / total, self._groups * misses)
            return {"value": mean, "value_se": error, "baseline": first[..., 0] / ones[..., 0]}

    def table(self, periods: Sequence[str], **more: Floats) -> pd.DataFrame:
        """`more` are further columns, (horizon, keys)."""
        rows = pd.DataFrame(
            [
                (k + 1, period, key.kind, key.name)
                for k, period in enumerate(periods)
                for key in self.keys
            ],
            columns=["horizon", "period", "kind", "variable"],
        )
        rows = rows.assign(**{name: own.ravel() for name, own in (self.figures() | more).items()})
        return rows.dropna(subset="value").reset_index(drop=True)
