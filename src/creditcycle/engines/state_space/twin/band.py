"""The factors' precision as a band: entry (i + d, i) is at [d, i], and i = period × m + factor."""

import numpy as np

from creditcycle.records import Floats


def prior(phi: np.ndarray, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """Half of each factor's log-determinant (m,), and its precision's diagonals (3, periods, m).
    `phi` (m, 2) may be complex, which gives derivatives."""
    correlation = phi[:, 0] / (1 - phi[:, 1])
    weights = np.zeros((3, periods + 2, len(phi)), phi.dtype)  # of each lag in each innovation
    weights[0, :periods] = 1
    weights[1, 1:periods], weights[2, 2:periods] = -phi.T
    weights[1, 1] = -correlation * (periods > 1)
    weights[:, 1:] /= np.sqrt(1 - correlation**2)
    weights[:, 2:] /= np.sqrt(1 - phi[:, 1] ** 2)
    diagonals = [
        sum(weights[a, a : a + periods] * weights[a - d, a : a + periods] for a in range(d, 3))
        for d in range(3)
    ]
    return np.log(weights[0, :periods]).sum(axis=0), np.array(diagonals)


def assemble(diagonals: Floats, blocks: Floats, order: int) -> Floats:
    """The prior's band plus blocks (periods, m, m) on the diagonal."""
    periods, m = blocks.shape[:2]
    band = np.zeros((max(order, 1) * m + 1, periods, m))
    band[::m] = diagonals[: max(order, 1) + 1]
    row, column = np.tril_indices(m)
    band[row - column, :, column] += blocks[:, row, column].T
    return band.reshape(len(band), -1)


def take_apart(band: Floats, m: int) -> tuple[Floats, Floats]:
    """A symmetric matrix's entries where `assemble` puts the diagonals and the blocks."""
    band, own = band.reshape(len(band), -1, m), np.arange(m)
    diagonals = np.pad(band[::m], ((0, 3 - len(band[::m])), (0, 0), (0, 0)))
    blocks = band[np.abs(own[:, None] - own), :, np.minimum(own[:, None], own)]
    return diagonals, blocks.transpose(2, 0, 1)


def times(diagonals: Floats, path: Floats) -> Floats:  # (periods, m)
    """The prior's precision times a path."""
    product = diagonals[0] * path
    for d in (1, 2):
        product[d:] += diagonals[d, :-d] * path[:-d]
        product[:-d] += diagonals[d, :-d] * path[d:]
    return product


def inverse(factor: Floats) -> Floats:
    """The band of the inverse, from the Cholesky factor's, by Takahashi's recursion in blocks."""
    width, size = len(factor) - 1, factor.shape[1]
    count = -(-size // width)
    padded = np.pad(factor, ((0, 0), (0, count * width - size)))
    padded[0, size:] = 1.0
    distance, column = np.indices((width + 1, width))
    panels = np.zeros((count, 2 * width, width))  # each diagonal block above the one under it
    panels[:, distance + column, column] = padded.reshape(width + 1, count, width).swapaxes(0, 1)
    inverses = np.linalg.inv(panels[:, :width])
    gains, own = panels[:, width:] @ inverses, inverses.swapaxes(1, 2) @ inverses
    later = np.zeros((width, width))
    for k in range(count - 1, -1, -1):
        panels[k, width:] = below = -later @ gains[k]
        panels[k, :width] = later = own[k] - gains[k].T @ below
    return panels[:, distance + column, column].swapaxes(0, 1).reshape(width + 1, -1)[:, :size]


def of_dense(matrix: Floats, rows: int) -> Floats:
    size = len(matrix)
    return np.array([np.pad(np.diagonal(matrix, -d), (0, min(d, size))) for d in range(rows)])
