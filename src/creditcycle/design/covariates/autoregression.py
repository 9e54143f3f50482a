"""The vector autoregression that forecasts observed covariates (frailty paper, section 5.6).

Covariates answer to their own past, and to last period's factors only if the BIC wants them: a
long scenario would read much into slopes that are mere noise. The factors keep the law that the
model estimated for them, so the system is block-recursive.
"""

import numpy as np

from creditcycle.design.covariates.covariate_fit import MAX_VAR_ORDER
from creditcycle.design.parameters import MAX_PERSISTENCE
from creditcycle.errors import Notice
from creditcycle.records import Floats, Record

_ROWS_PER_REGRESSOR = 4


class Autoregression(Record):
    """covariates = coefficients @ (1, last factors, covariates at each lag) + root @ noise."""

    coefficients: tuple[tuple[float, ...], ...]
    root: tuple[tuple[float, ...], ...]
    means: tuple[float, ...]
    warnings: tuple[Notice, ...] = ()

    def parts(self) -> tuple[Floats, Floats, Floats]:
        """The intercepts (n,), the factors' slopes (n, factors) and the lags' (order, n, n)."""
        matrix, n = np.array(self.coefficients), len(self.means)
        lags = matrix[:, -MAX_VAR_ORDER * n :].reshape(n, MAX_VAR_ORDER, n).swapaxes(0, 1)
        return matrix[:, 0], matrix[:, 1 : -MAX_VAR_ORDER * n], lags

    def completed(
        self, covariates: Floats, factors: Floats
    ) -> Floats:  # (periods, n), (periods, m)
        """Unknown values replaced by their forecasts, or by their means where there is no past."""
        covariates, matrix = covariates.copy(), np.array(self.coefficients)
        for t in np.flatnonzero(np.isnan(covariates).any(axis=1)):
            forecast = np.array(self.means)
            if t >= MAX_VAR_ORDER:
                past = covariates[t - MAX_VAR_ORDER : t][::-1].ravel()
                forecast = matrix @ np.concatenate([[1.0], factors[t - 1], past])
            covariates[t] = np.where(np.isnan(covariates[t]), forecast, covariates[t])
        return covariates


def fit_autoregression(covariates: Floats, factors: Floats) -> Autoregression:
    """Least squares on (periods, n) and (periods, m), with the regressors that the BIC prefers."""
    (periods, n), m = covariates.shape, factors.shape[1]
    means = np.nan_to_num(
        np.nansum(covariates, axis=0) / np.maximum(np.isfinite(covariates).sum(0), 1)
    )
    centred = covariates - means
    lagged = [_lagged(centred, lag) for lag in range(1, MAX_VAR_ORDER + 1)]
    regressors = np.hstack([np.ones((periods, 1)), _lagged(factors, 1), *lagged])
    known = ~np.isnan(np.hstack([centred, regressors])).any(axis=1)
    y, x = centred[known], regressors[known]
    choices = [
        [0, *range(1, 1 + used), *range(1 + m, 1 + m + order * n)]
        for order in range(1, MAX_VAR_ORDER + 1)
        for used in sorted({0, m})
    ]
    fits = [_least_squares(y, x, c) for c in choices if len(y) >= _ROWS_PER_REGRESSOR * len(c)]
    warnings = []
    if fits:
        _, matrix, covariance = min(fits, key=lambda fit: fit[0])
    else:
        matrix, covariance = _own_lags(centred, m)
        message = (
            f"{len(y)} periods are too few for a vector autoregression of {n} covariates, so each "
            "is forecast from its own last value alone."
        )
        warnings.append(Notice("covariates_own_lags", message))

    companion = np.vstack([matrix[:, 1 + m :], np.eye((MAX_VAR_ORDER - 1) * n, MAX_VAR_ORDER * n)])
    if (radius := np.abs(np.linalg.eigvals(companion)).max()) > MAX_PERSISTENCE:
        matrix[:, 1 + m :] *= np.repeat(
            (MAX_PERSISTENCE / radius) ** np.arange(1, MAX_VAR_ORDER + 1), n
        )
        message = (
            f"The covariates' autoregression has a root of {radius:.3f}, so its forecasts would "
            f"explode. It was damped to {MAX_PERSISTENCE}. Use changes rather than levels."
        )
        warnings.append(Notice("covariates_not_stationary", message))
    matrix[:, 0] += means - matrix[:, 1 + m :] @ np.tile(means, MAX_VAR_ORDER)
    return Autoregression(
        coefficients=matrix.tolist(),
        root=np.linalg.cholesky(_positive(covariance)).tolist(),
        means=means.tolist(),
        warnings=tuple(warnings),
    )


def _lagged(series: Floats, lag: int) -> Floats:
    return np.pad(series, ((lag, 0), (0, 0)), constant_values=np.nan)[: len(series)]


def _positive(covariance: Floats) -> Floats:
    """A little more on the diagonal, so that a scenario can move any covariate."""
    return covariance + np.diag(1e-9 * np.diag(covariance) + 1e-18)


def _least_squares(y: Floats, x: Floats, chosen: list[int]) -> tuple[float, Floats, Floats]:
    """The BIC, coefficients and residual covariance on the `chosen` regressors."""
    matrix = np.zeros((y.shape[1], x.shape[1]))
    matrix[:, chosen] = np.linalg.lstsq(x[:, chosen], y)[0].T
    residuals = y - x @ matrix.T
    squares, rows, width = residuals.T @ residuals, len(y), len(chosen)
    bic = np.linalg.slogdet(_positive(squares))[1] + y.shape[1] * width * np.log(rows) / rows
    return bic, matrix, squares / (rows - width)


def _own_lags(centred: Floats, factors: int) -> tuple[Floats, Floats]:
    n, filled = centred.shape[1], np.nan_to_num(centred)
    squares = np.sum(filled**2, axis=0)
    slopes = np.sum(filled[1:] * filled[:-1], axis=0) / np.maximum(squares, 1e-300)
    matrix = np.zeros((n, 1 + factors + MAX_VAR_ORDER * n))
    matrix[:, 1 + factors :][:, :n] = np.diag(slopes)
    residuals = np.nan_to_num(centred[1:] - slopes * centred[:-1])
    counts = np.sqrt(np.maximum(np.isfinite(centred).sum(axis=0) - 2, 1))
    return matrix, residuals.T @ residuals / np.outer(counts, counts)
