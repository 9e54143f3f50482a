"""Impulse responses by the method of Koop, Pesaran and Potter (migration paper, section 4.4).

A response is the difference between two sets of futures that share every random number, in one of
which a factor's first innovation is shocked.
"""

from collections.abc import Sequence
from math import ceil, sqrt
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from creditcycle.data.tapes.portfolio import Portfolio
from creditcycle.errors import InputError, LimitError, Notice, listing
from creditcycle.model import Fitted, Future, Model, fitted_of
from creditcycle.records import Floats, Result
from creditcycle.risk import path_cache, stress
from creditcycle.risk.chains import chains_of
from creditcycle.risk.monte_carlo import group_means, with_groups
from creditcycle.risk.portfolio import measures
from creditcycle.risk.portfolio.feedback import LossSettings, build_loss_model
from creditcycle.risk.portfolio.simulation import MAX_DRAWS, Levels
from creditcycle.risk.portfolio.slices import check_effort, each_slice
from creditcycle.risk.requests import Draws, Horizon, Simulation
from creditcycle.risk.term_structure import on_paths
from creditcycle.simulation.forecast_inputs import Start
from creditcycle.simulation.paths import Paths
from creditcycle.work import Piece, Progress

MOST_CELLS_LISTED = 40
MAX_ROWS = 500_000
_BATCHES = 64
"""Path k is in batch k modulo this. The batches' differences give the standard errors."""


class ImpulseRequest(Draws):
    """Which factors to shock, and how far to follow them."""

    horizon: Horizon | None = None
    """In periods, from the first that the shock reaches. By default, four years."""
    size: float = Field(1.0, ge=-100, le=100)
    """In standard deviations of the factor's innovation."""
    factors: Annotated[tuple[str, ...], Field(min_length=1, max_length=100)] | None = None
    """Those to shock, one at a time. By default, all."""
    start: Start | None = None
    """Start from a past `period`, or from chosen `factors`, in place of today."""
    levels: Levels = (0.9,)
    """Of the loss quantiles."""
    drives_factors: bool = False
    """Make the portfolio the rated universe, whose own moves drive score-driven factors."""


class ImpulseResponses:
    """`Work` whose first part is the futures without a shock, and each other those of one factor.

    A piece holds each variable's sums (variables, horizon, batches), and the jolted paths' share
    of all paths and of the PD.
    """

    def __init__(self, model: Model, portfolio: Portfolio | None, request: ImpulseRequest) -> None:
        fitted = self._fitted = fitted_of(model)
        self._portfolio, self._request = portfolio, request
        steps = self._steps = request.horizon or 4 * fitted.design.frequency.per_year
        self._factors = _shocked(fitted, request.factors)
        if request.paths * steps > MAX_DRAWS:
            raise LimitError(f"paths times the horizon may be at most {MAX_DRAWS:,}.")
        if measures.beyond(request.levels[-1], request.paths) < 1:
            raise InputError(f"No path lies beyond the level {request.levels[-1]}: ask for more.")
        if portfolio is None and request.drives_factors:
            raise InputError("drives_factors needs a portfolio.")

        self._loss_model = None
        if portfolio is None:
            self._future = fitted.future(steps, start=request.start, parameters=request.parameters)
        else:
            terms = LossSettings(
                steps,
                request.seed,
                request.start,
                drives=request.drives_factors,
                parameters=request.parameters,
            )
            self._loss_model = build_loss_model(fitted, portfolio, terms)
            self._future = self._loss_model.future
        self._means = _Means(fitted, self._future)
        self._variables = self._means.names + (_loss_names(request.levels) if portfolio else [])
        if len(self._variables) * len(self._factors) * steps > MAX_ROWS:
            raise LimitError(
                f"{len(self._variables):,} variables, {len(self._factors)} factors and {steps} "
                f"periods make more than {MAX_ROWS:,} rows. Ask for fewer of them."
            )
        self._effort = self._means.effort + (self._loss_model.effort if self._loss_model else 0)
        driving = self._loss_model.driving if self._loss_model else 0
        check_effort(request.paths * self.parts, steps, self._effort + driving)

    @property
    def parts(self) -> int:
        return 1 + len(self._factors)

    def run(self, part: int, progress: Progress) -> Piece:
        request, loss_model, future = self._request, self._loss_model, self._future
        if part:
            shock = request.size * (np.array(self._fitted.factor_names) == self._factors[part - 1])
            run_off = loss_model.run_off if loss_model else None
            future = self._fitted.future(
                self._steps,
                start=request.start,
                shock=shock,
                run_off=run_off,
                parameters=request.parameters,
            )
        losses = np.zeros((self._steps if loss_model else 0, request.paths))
        pds, jolted = np.zeros(request.paths), np.zeros(request.paths, bool)

        def summarise(paths: Paths, numbers: np.ndarray) -> Floats:
            if loss_model:
                horizons = tuple(range(1, self._steps + 1))
                drawn = loss_model.draw(loss_model.basis(paths), numbers, horizons)
                losses[:, numbers] = drawn.losses
            means, jolted[numbers] = self._means.on(paths.drivers), paths.jolted < self._steps
            if "pd" in self._means.names:
                pds[numbers] = means[self._means.names.index("pd"), -1]
            return _batch_sums(means, numbers[0])

        slices = each_slice(
            future, request.seed, range(request.paths), self._effort, summarise, progress
        )
        sums = np.zeros((len(self._variables), self._steps, _BATCHES))
        means = len(self._means.names)
        for each in slices:
            sums[:means] += each
        for step, total in enumerate(losses):
            progress(1.0)
            own = total - losses[step - 1] if step else total
            sums[means:, step] = _loss_sums(total, request.levels) + _loss_sums(own, request.levels)
        return {"sums": sums, "jolts": np.array([jolted.mean(), pds @ jolted / (pds.sum() or 1)])}

    def merge(self, pieces: Sequence[Piece], progress: Progress) -> Result:
        request, plain = self._request, pieces[0]["sums"]
        differences = np.array([piece["sums"] - plain for piece in pieces[1:]])
        responses = differences.sum(axis=-1) / request.paths
        scatter = differences - responses[..., None] * _batch_sums(np.ones(request.paths), 0)
        errors = np.sqrt((scatter**2).sum(axis=-1) * _BATCHES / (_BATCHES - 1)) / request.paths
        by_group = group_means(scatter, self._future.groups) * _BATCHES / request.paths
        keys = [self._factors, self._variables, range(1, self._steps + 1)]
        rows = pd.DataFrame(
            {
                "response": responses.ravel(),
                "response_se": with_groups(errors, by_group).ravel(),
                "baseline": np.tile(plain.sum(axis=-1).ravel() / request.paths, len(self._factors)),
            },
            pd.MultiIndex.from_product(keys, names=["factor", "variable", "horizon"]),
        )
        details = {
            "exposure": self._portfolio and self._portfolio.exposure,
            "currency": self._portfolio and self._portfolio.currency,
            "size": request.size,
            **path_cache.drawn(self._fitted, request),
            "seed": request.seed,
            "start": request.start and request.start.model_dump(exclude_none=True),
        }
        origin = Simulation(start=request.start, parameters=request.parameters)
        start = stress.assess(self._fitted, origin, self._steps)
        warnings = [*self._future.warnings, *start.warnings, *self._means.warnings]
        of_paths, of_pd = max((piece["jolts"] for piece in pieces), key=lambda shares: shares[1])
        warnings += path_cache.jolt_notice(of_paths, of_pd, "the PD over the horizon")
        if self._loss_model:
            warnings += [
                *self._loss_model.warnings,
                *measures.thin_tails(request.levels, request.paths),
            ]
        rows = rows.reorder_levels(["factor", "horizon", "variable"]).reset_index()
        return Result(rows, details, tuple(dict.fromkeys(warnings)))


class _Means:
    """The variables that need no portfolio. Each is its expectation given the path, so the noise of
    single observations stays out."""

    def __init__(self, fitted: Fitted, future: Future) -> None:
        design, steps = fitted.design, len(future.periods)
        self.names: list[str] = []
        self.warnings: list[Notice] = []
        self._macro, self._chains = None, None
        if all("macro" in own.design.blocks for _, _, own in fitted.members):
            self._macro = future.signals("macro", fitted.cells("macro").frame)
            self.names += [f"macro:{series}" for series in design.groups("macro")]
        self.effort = float(steps * len(self.names))
        if design.spec.pd_from is None:
            return
        cells = fitted.cells(fitted.pd_block)
        self._chains = chains_of(fitted, future, cells.frame)
        self._weights, self._has_lgd = cells.size / cells.size.sum(), "lgd" in design.blocks
        # Cells that differ only in what the model does not read have one PD.
        read = cells.frame[list(design.blocks[fitted.pd_block].attributes)]
        listed = read.drop_duplicates() if len(read.columns) else read[:0]
        if len(listed) > MOST_CELLS_LISTED:
            message = f"The model has {len(listed):,} cells, so only their joint PD is followed."
            self.warnings.append(Notice("cells_not_listed", message))
            listed = listed[:0]
        self._listed = listed.index.to_numpy(int)
        self.names += ["period_pd", *["lgd"] * self._has_lgd, "pd"]
        self.names += [
            "pd:"
            + ",".join(f"{k}={v if isinstance(v, str) else f'{v:g}'}" for k, v in cell.items())
            for cell in listed.to_dict("records")
        ]
        self.warnings += self._chains.warnings
        self.effort += steps * len(read) * (1 + self._chains.states**2 / 32)

    def on(self, drivers: Floats) -> Floats:  # (variables, horizon, paths)
        parts = [np.empty((0, len(drivers), drivers.shape[2]))]
        if self._macro:
            parts.append(self._macro.on(drivers).swapaxes(0, 1))
        if self._chains:
            defaults, losses = on_paths(self._chains, np.ascontiguousarray(drivers))
            failed, lost = (np.einsum("c,chp->hp", self._weights, x) for x in (defaults, losses))
            so_far = failed.cumsum(axis=0)
            parts.append((failed / np.maximum(1 - so_far + failed, 1e-12))[None])
            if self._has_lgd:
                parts.append((lost / np.maximum(failed, 1e-300))[None])
            parts += [so_far[None], defaults[self._listed].cumsum(axis=1)]
        return np.concatenate(parts)


def _shocked(fitted: Fitted, named: tuple[str, ...] | None) -> tuple[str, ...]:
    names = fitted.factor_names
    if not names:
        raise InputError("The model is static: it has no factor to shock.")
    if unknown := [name for name in named or () if name not in names]:
        raise InputError(f"factors names {listing(unknown)}, but the factors are {listing(names)}.")
    return tuple(name for name in names if named is None or name in named)


def _loss_names(levels: tuple[float, ...]) -> list[str]:
    figures = ["mean", *(f"q{100 * level:.15g}" for level in levels)]
    return [f"{span}_{figure}" for span in ("loss", "period_loss") for figure in figures]


def _batch_sums(values: Floats, first: int) -> Floats:
    """From (..., paths numbered from `first`) to (..., batches)."""
    count, before = values.shape[-1], first % _BATCHES
    if before or count % _BATCHES:
        ends = (before, -(before + count) % _BATCHES)
        values = np.pad(values, [(0, 0)] * (values.ndim - 1) + [ends])
    return values.reshape(*values.shape[:-1], values.shape[-1] // _BATCHES, _BATCHES).sum(axis=-2)


def _loss_sums(losses: Floats, levels: tuple[float, ...]) -> list[Floats]:
    """For the mean and each quantile. A quantile is written as a mean of one term a path, by its
    influence function, so that its differences get their errors as the means' do."""
    paths, ordered, sums = len(losses), np.sort(losses), [_batch_sums(losses, 0)]
    for level in levels:
        place, reach = measures.rank(level, paths), ceil(2 * sqrt(paths * level * (1 - level)))
        low, high = max(place - reach, 0), min(place + reach, paths - 1)
        slope = (ordered[high] - ordered[low]) * paths / (high - low)
        above = (losses > ordered[place]) + 0.5 * (losses == ordered[place])
        sums.append(_batch_sums(ordered[place] + slope * (above - above.mean()), 0))
    return sums
