"""Starting values from the data, so that the user need give none."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from creditcycle.design.sample import Block, Sample
from creditcycle.estimation.macro_starts import macro_guesses
from creditcycle.records import Floats

_DENSE = 0.1  # past this share of entries, dense products are the quicker
_USUAL_LOADING = 0.4  # of a credit signal on a factor of unit variance


@dataclass(frozen=True)
class Guess:
    """A first idea of the model, with factors of unit variance."""

    sample: Sample
    values: Floats  # (parameters,) the static model, with the variances that factors would leave
    macro_loadings: Floats  # (series, macro factors), triangular in the anchors
    _loading_fits: list["_LeastSquares"]

    @classmethod
    def of(cls, sample: Sample) -> "Guess":
        """The one whose macro factors are the principal components."""
        return cls.several(sample, 1)[0]

    @classmethod
    def several(cls, sample: Sample, most: int) -> list["Guess"]:
        """That one, and then ones whose macro factors each follow a single series."""
        static = sample.design.with_fixed(np.zeros(len(sample.design.parameters)))
        for block in sample.blocks:
            _fit_static(sample, block, static)
        fits = [_LeastSquares(sample, block.loadings) for block in sample.blocks]
        guesses = []
        for loadings, unexplained in macro_guesses(sample, most):
            values, places = static.copy(), sample.block("macro").shapes[:, 0]
            values[places] *= np.where(sample.design.free[places], unexplained, 1.0)
            guesses.append(cls(sample, values, loadings, fits))
        return guesses or [cls(sample, static, np.empty((0, 0)), fits)]

    def loadings(self, rng: np.random.Generator, spread: float) -> list[Floats]:
        """For each block, (patterns, factors) loadings to aim at, `spread` away from the usual."""
        kinds = [factor.kind for factor in self.sample.design.factors]
        first_of_kind = np.array([kind not in kinds[:k] for k, kind in enumerate(kinds)], bool)
        macro = np.array([kind == "macro" for kind in kinds], bool) & (self.macro_loadings.size > 0)
        aims = []
        for block in self.sample.blocks:
            first = np.unique(block.pattern, return_index=True)[1]
            noise = rng.standard_normal((len(first), len(kinds)))
            # Later factors of a kind must differ from the first, or nothing tells them apart.
            aim = np.where(first_of_kind, 1 + 0.5 * spread * noise, 0.5 + (0.3 + spread) * noise)
            aim = _USUAL_LOADING * np.where(macro, 0.2 * spread * noise, aim)
            if block.name == "macro" and macro.any():
                aim[:, macro] = self.macro_loadings[block.group[first]] * (
                    1 + 0.1 * spread * noise[:, macro]
                )
            aims.append(aim)
        return aims

    def with_loadings(self, aims: list[Floats]) -> Floats:  # (parameters,)
        """The values whose loadings come nearest to `aims`."""
        values = self.values.copy()
        for block, aim, fit in zip(self.sample.blocks, aims, self._loading_fits, strict=True):
            fit.move(values, aim.ravel() - block.loadings @ values)
        return values

    def deviations(self) -> Floats:  # (factors,)
        """Each factor's standard deviation if its largest fixed loading sets its scale."""
        design = self.sample.design
        fixed = design.with_fixed(np.zeros(len(self.values)))
        deviations = np.full(len(design.factors), np.nan)
        aims = self.loadings(np.random.default_rng(0), 0.0)
        for block, aim in zip(self.sample.blocks, aims, strict=True):
            held = np.abs(block.loadings @ fixed).reshape(aim.shape)
            for k in np.flatnonzero(np.isnan(deviations) & held.any(axis=0)):
                row = held[:, k].argmax()
                size = abs(aim[row, k]) if block.name == "macro" else _USUAL_LOADING
                deviations[k] = size / held[row, k]
        return np.where(deviations > 0, deviations, _USUAL_LOADING)

    def units(self, deviations: Floats) -> Floats:  # (parameters,)
        """The change in each coefficient that moves a signal by about its own size."""
        design, units = self.sample.design, np.ones(len(self.values))
        for block in self.sample.blocks:
            pooled = block.family.pooled(block.data, block.group, len(block.shapes))[1]
            size = block.family.signal_unit(pooled)[block.group]
            first = np.unique(block.pattern, return_index=True)[1]
            scales = np.outer(1 / size[first], deviations).ravel()
            for matrix in (block.offsets / size[:, None], block.loadings * scales[:, None]):
                counts = (matrix != 0).sum(axis=0)
                units[counts > 0] = np.sqrt(
                    counts[counts > 0] / (matrix**2).sum(axis=0)[counts > 0]
                )
        for deviation, factor in zip(deviations, design.factor_names, strict=True):
            units[design.having("reaction", factor)] = 0.02 * deviation
            units[design.having("first_factor", factor)] = 2 * deviation
        return units


def _fit_static(sample: Sample, block: Block, values: Floats) -> None:
    """Shapes by moments, and then the offsets by a few damped steps of Fisher scoring."""
    family, free = block.family, sample.design.free
    signal, shapes = family.pooled(block.data, block.group, len(block.shapes))
    settled = ~free
    for places, pooled in zip(block.shapes, shapes, strict=True):
        held = settled[places]
        values[places[~held]] = family.start(pooled, values[places], held)[~held]
        settled[places] = True  # groups may share a parameter
    if block.dof >= 0 and free[block.dof]:
        values[block.dof] = 50.0
    offsets = _LeastSquares(sample, block.offsets)
    offsets.move(values, signal - block.offsets @ values)
    for _ in range(12 if block.offsets.nnz else 0):
        terms = family.terms(block.offsets @ values, values[block.shapes[block.group]], block.data)
        weights = np.maximum(terms.curvature, 1e-300)
        before = values.copy()
        offsets.reweigh(weights)
        offsets.move(values, terms.score / weights)
        moved = np.abs(block.offsets @ (values - before)).max()
        if family.is_gaussian or moved < 0.01:
            break
        values[:] = before + (values - before) * min(1.0, 1.5 / moved)


class _LeastSquares:
    """Moves the free values so that `matrix` (rows, parameters) @ values changes as asked."""

    def __init__(self, sample: Sample, matrix: sparse.csr_array) -> None:
        used = np.bincount(matrix.indices, minlength=matrix.shape[1]) > 0
        self._places = np.flatnonzero(used & sample.design.free)
        own = matrix[:, self._places]
        self._matrix = own.toarray() if own.nnz > _DENSE * np.prod(own.shape) else own
        self.reweigh(np.ones(own.shape[0]))

    def reweigh(self, weights: Floats) -> None:  # (rows,)
        self._weighted = self._matrix.T * weights
        gram = self._weighted @ self._matrix
        gram = gram.toarray() if sparse.issparse(gram) else gram
        self._root = cho_factor(gram + np.diag(1e-9 * np.diag(gram) + 1e-200))

    def move(self, values: Floats, change: Floats) -> None:  # (parameters,), (rows,)
        pull = np.atleast_1d(self._weighted @ change)  # one sparse row gives a bare number
        values[self._places] += cho_solve(self._root, pull, check_finite=False)
