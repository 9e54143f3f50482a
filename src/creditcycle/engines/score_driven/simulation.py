"""Future paths of a score-driven model, in the kernel and as a plain twin."""

import numpy as np

from creditcycle import kernel
from creditcycle.engines.score_driven.filter import scaled_score
from creditcycle.engines.score_driven.simulation_inputs import Population, Universe
from creditcycle.families import student_t
from creditcycle.families.family import CountFamily, LgdFamily
from creditcycle.families.ordered_logit import OrderedLogit, probabilities
from creditcycle.records import Floats
from creditcycle.simulation.paths import Paths
from creditcycle.simulation.shifts import Shift, ShiftedBatch


def simulate(
    universe: Universe, seed: int, first: int, count: int, shift: Shift | None = None
) -> Paths:
    shifted, macro = None, universe.populations[0]
    if shift:
        shifted = ShiftedBatch.of(
            shift,
            universe.horizon,
            once=0,
            normals=universe.noises,
            factors=len(universe.state.first_factors),
            series=len(macro.rating) if macro.family.is_gaussian else 0,
        )
    drawn = kernel.native().score_driven_paths(universe, seed, first, count, shifted)
    return Paths(*drawn).under(shifted)


def simulate_twin(universe: Universe, seed: int, first: int, count: int) -> Paths:
    """`simulate`, vectorised over paths. It has its own random numbers, so the two agree in
    distribution rather than path by path."""
    return _Twin(universe, np.random.default_rng([seed, first]), count).run()


def _wholes(block: Population) -> tuple[np.ndarray, np.ndarray]:
    """The first part of each cell that has a draw of its own, and each part's place among those."""
    return np.unique(block.lead, return_inverse=True)


class _Twin:
    def __init__(self, universe: Universe, rng: np.random.Generator, count: int) -> None:
        self._universe, self._rng, self._count = universe, rng, count
        self._m = len(universe.state.first_factors)
        self._memory, self._width = universe.history.shape
        # (periods, paths, variables + accounts)
        self._path = np.zeros(
            (self._memory + universe.horizon + 1, count, self._width + universe.accounts)
        )
        self._path[: self._memory, :, : self._width] = universe.history[:, None]
        self._path[self._memory, :, : self._m] = universe.state.first_factors
        self._firms: Floats | None = None  # (paths, cells) of a portfolio that runs off
        self._defaults: Floats | float = 0.0  # (paths, LGD cells)

    def run(self) -> Paths:
        universe, m, state = self._universe, self._m, self._universe.state
        scores = [np.tile(score, (self._count, 1)) for score in state.past_scores]
        drivers, jolted = [], np.full(self._count, float(universe.horizon))
        for step in range(universe.horizon):
            now = self._memory + step
            self._advance_covariates(step)
            gradient, information = np.zeros((self._count, m)), np.zeros((self._count, m, m))
            for population in universe.populations:
                self._observe(population, step, gradient, information)
            drivers.append((self._modifiers(now) * self._factor_of_each_driver(now)).T)
            scores.append(scaled_score(gradient, information, state.scaling))
            for lag, reaction in enumerate(state.reaction):
                self._path[now + 1, :, :m] += reaction * scores[-1 - lag]
            for lag, persistence in enumerate(state.persistence):
                self._path[now + 1, :, :m] += persistence * self._path[now - lag, :, :m]
            huge = (np.abs(scores[-1]) > universe.jolt * state.score_deviations).any(axis=1)
            jolted[huge] = np.minimum(jolted[huge], step + 1)
        losses = self._path[self._memory : -1, :, self._width :].swapaxes(1, 2)
        return Paths(np.array(drivers), jolted, losses)

    def _advance_covariates(self, step: int) -> None:
        if rows := self._width - self._m:
            past = self._path[step : step + self._memory, :, : self._width].swapaxes(1, 2)
            noise = self._rng.standard_normal((self._universe.noises, self._count))
            inputs = np.vstack([np.ones(self._count), noise, past.reshape(-1, self._count)])
            covariates = self._universe.equations[step * rows : (step + 1) * rows] @ inputs
            self._path[self._memory + step, :, self._m : self._width] = covariates.T

    def _modifiers(self, now: int) -> Floats:  # (paths, drivers), each without its factor
        modifiers = np.ones((self._count, len(self._universe.driver_factor)))
        for (driver, variable, lag), knot in zip(
            self._universe.atoms, self._universe.knots, strict=True
        ):
            x = self._path[now - lag, :, variable]
            modifiers[:, driver] *= x if np.isnan(knot) else np.maximum(x - knot, 0) ** 3
        return modifiers

    def _factor_of_each_driver(self, now: int) -> Floats:  # (paths, drivers), 1 for none
        padded = np.column_stack([self._path[now, :, : self._m], np.ones(self._count)])
        return padded[:, self._universe.driver_factor]

    def _observe(self, block: Population, step: int, gradient: Floats, information: Floats) -> None:
        now, m = self._memory + step, self._m
        base, loadings, size, given = (
            each[min(step, len(each) - 1)]
            for each in (block.base, block.loadings, block.size, block.given)
        )
        cells = np.flatnonzero(size > 0 if block.family.is_gaussian else np.ones_like(size))
        if not len(cells):
            return
        modifiers = self._modifiers(now)
        signal = base[cells] + modifiers * self._factor_of_each_driver(now) @ loadings[cells].T
        data, outcome = self._draw(block, cells, signal, size[cells], given[cells])
        if block.tallies.nnz:
            self._path[now] += outcome @ block.tallies[cells]
        if (block.lead < np.arange(len(block.lead))).any():  # the factors see whole cells
            cells, whole = _wholes(block)
            data, signal = (np.arange(len(cells))[:, None] == whole) @ data, signal[:, cells]
        terms = block.family.terms(signal, block.shapes[cells], data)
        if block.dof:
            terms = student_t.reweigh(terms, block.dof)
        z = loadings[cells, :m]
        if (self._universe.driver_factor[m:] >= 0).any():  # loadings that move with covariates
            of_factor = self._universe.driver_factor[:, None] == np.arange(m)
            z = (modifiers[:, None] * loadings[cells]) @ of_factor
            gradient += np.einsum("pc,pci->pi", terms.score, z)
            information += np.einsum("pc,pci,pcj->pij", terms.curvature, z, z)
        else:
            gradient += terms.score @ z
            information += np.tensordot(terms.curvature, z[:, :, None] * z[:, None], 1)

    def _draw(
        self, block: Population, cells: np.ndarray, signal: Floats, size: Floats, given: Floats
    ) -> tuple[Floats, Floats]:
        """The data (paths, cells, width), and each cell's value, defaults or sum of LGDs."""
        rng, shapes, family = self._rng, block.shapes[cells], block.family
        if isinstance(family, LgdFamily):
            return family.draw_with_total(rng, signal, shapes, size + self._defaults)
        if not isinstance(family, CountFamily):
            scale = student_t.draw_scale(rng, block.dof, self._count) if block.dof else size
            values = np.where(
                np.isnan(given), family.draw(rng, signal, shapes, scale)[..., 0], given
            )
            return values[..., None], values
        firms = self._firms if block.runs_off and self._firms is not None else size
        first, whole = _wholes(block)
        if block.runs_off and family.shares_variation and isinstance(family, OrderedLogit):
            means = probabilities(signal[:, first], family.cutoffs(shapes[first]))
            chances = family.draw_moves(rng, means, shapes[first])[:, whole]
            data = rng.multinomial(firms.astype(int), chances).astype(float)
        elif block.runs_off and family.shares_variation:
            pds = family.draw_pd(rng, family.pd(signal, shapes)[None, :, first], shapes[first])[0]
            failed = rng.binomial(firms.astype(int), pds[:, whole])
            data = np.stack(np.broadcast_arrays(firms, failed, 0.0), axis=-1)
        else:
            data = family.draw(rng, signal, shapes, firms)
        defaults = family.defaults(data)
        if block.runs_off and family.observes == "defaults":
            self._firms = firms - defaults
        elif block.runs_off:
            n = data.shape[-1] - 1
            self._firms = (
                data[..., :n].reshape(self._count, -1, n, n).sum(axis=2).reshape(signal.shape)
            )
        if block.routes.nnz:
            self._route(block, defaults.astype(int))
        return data, defaults

    def _route(self, block: Population, left: np.ndarray) -> None:
        routes = block.routes.tocoo()
        self._defaults = routed = np.zeros((self._count, routes.shape[1]))
        for cell, to, share in zip(routes.row, routes.col, routes.data, strict=True):
            taken = left[:, cell] if share == 1 else self._rng.binomial(left[:, cell], share)
            routed[:, to] += taken
            left[:, cell] -= taken
