"""Principal components of an unbalanced macro panel, by EM (frailty paper, section 4.1)."""

import numpy as np
import pandas as pd

from creditcycle.errors import InputError
from creditcycle.records import Floats, Mask, Record

_MAX_STEPS = 1_000
# A period has components only if its series carry this share of every direction among them.
_LEAST_COVERAGE = 0.05


class Components(Record):
    """The stored projection, so that new data does not rotate the components."""

    series: tuple[str, ...]
    centres: tuple[float, ...]
    spreads: tuple[float, ...]
    loadings: tuple[tuple[float, ...], ...]
    """(series, components), orthonormal."""
    deviations: tuple[float, ...]
    """What each component is divided by to have unit variance in the sample."""
    shares: tuple[float, ...]
    """The share of the series' variance that each component explains."""

    @property
    def names(self) -> list[str]:
        return [f"pc{k + 1}" for k in range(len(self.shares))]

    def tables(self, kind: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The shares, and the loadings with the series in a column named `kind`."""
        shares = np.array(self.shares)
        loadings = {
            kind: np.repeat(self.series, len(shares)),
            "component": np.tile(self.names, len(self.series)),
            "loading": np.ravel(self.loadings),
        }
        sums = {"component": self.names, "share": shares, "cumulative_share": np.cumsum(shares)}
        return pd.DataFrame(sums), pd.DataFrame(loadings)

    def project(self, values: Floats) -> Floats:  # (periods, series) -> (periods, components)
        """Least squares on each period's known series; NaN where they are too few."""
        scores = (values - self.centres) / self.spreads
        return _project(scores, np.array(self.loadings)) / self.deviations

    def weights(self, known: Mask) -> Floats:  # (periods, series) -> (periods, series, components)
        """What `project` adds for a unit of each known series. Zero where they are too few."""
        own = np.array(self.loadings) * known[..., None]
        coverage = own.swapaxes(1, 2) @ own
        enough = np.linalg.eigvalsh(coverage)[:, 0] > _LEAST_COVERAGE
        weights = np.zeros_like(own)
        weights[enough] = own[enough] @ np.linalg.inv(coverage[enough])
        return weights / np.outer(self.spreads, self.deviations)

    def measurement(self, values: Floats) -> tuple[Floats, Floats, Floats]:  # (series,)
        """Some of a period's series as a reading y = C·components + noise: (C, y, covariance).

        The noise is that of the series left out, so it vanishes when all are given.
        """
        known = ~np.isnan(values)
        loadings = np.array(self.loadings)[known]
        coverage = loadings.T @ loadings
        reading = loadings.T @ ((values - self.centres) / self.spreads)[known]
        unexplained = max(1 - sum(self.shares), 0.0)
        return coverage * self.deviations, reading, unexplained * (coverage - coverage @ coverage)


NO_COMPONENTS = Components(series=(), centres=(), spreads=(), loadings=(), deviations=(), shares=())


def fit_components(values: Floats, series: tuple[str, ...], count: int) -> Components:
    """`values` is (periods, series), with NaN where a value is missing."""
    values = values[~np.isnan(values).all(axis=1)]
    if count > min(len(series), len(values) - 1):
        raise InputError(
            f"{count} components cannot be taken from {len(series)} series in "
            f"{len(values)} periods."
        )
    centres, spreads = np.nanmean(values, axis=0), np.nanstd(values, axis=0, ddof=1)
    scores = (values - centres) / spreads
    loadings, variances = _maximise(np.nan_to_num(scores), np.isnan(scores), count)
    projected = _project(scores, loadings)
    if variances[count - 1] < 1e-10 * variances[0] or np.isfinite(projected[:, 0]).sum() < 2:
        raise InputError(f"The series do not vary in {count} separate directions.")
    return Components(
        series=series,
        centres=centres.tolist(),
        spreads=spreads.tolist(),
        loadings=loadings.tolist(),
        deviations=np.nanstd(projected, axis=0, ddof=1).tolist(),
        shares=(variances[:count] / variances.sum()).tolist(),
    )


def _maximise(filled: Floats, missing: Mask, count: int) -> tuple[Floats, Floats]:
    """Alternate between the components of the filled panel and the gaps that they predict."""
    previous = np.inf
    for _ in range(_MAX_STEPS):
        variances, axes = _principal(filled, count)
        filled = np.where(missing, filled @ axes @ axes.T, filled)
        unexplained = np.sum(variances[count:])
        if not missing.any() or previous - unexplained < 1e-8 * np.sum(variances):
            break
        previous = unexplained
    # An eigenvector's sign is arbitrary: make each one's largest loading positive.
    largest = axes[np.abs(axes).argmax(axis=0), np.arange(count)]
    return axes * np.sign(largest), variances


def _principal(table: Floats, count: int) -> tuple[Floats, Floats]:
    """The sums of squares along all the principal axes, and the first axes (series, count)."""
    if len(table) < table.shape[1]:
        _, singular, right = np.linalg.svd(table, full_matrices=False)
        return singular**2, right[:count].T
    variances, axes = np.linalg.eigh(table.T @ table)  # several times quicker for a long table
    return np.maximum(variances[::-1], 0), axes[:, ::-1][:, :count]


def _project(scores: Floats, loadings: Floats) -> Floats:
    known = ~np.isnan(scores)
    coverage = (loadings.T * known[:, None, :]) @ loadings  # (periods, components, components)
    enough = np.linalg.eigvalsh(coverage)[:, 0] > _LEAST_COVERAGE
    sums = np.nan_to_num(scores) @ loadings
    projected = np.full_like(sums, np.nan)
    projected[enough] = np.linalg.solve(coverage[enough], sums[enough, :, None])[..., 0]
    return projected
