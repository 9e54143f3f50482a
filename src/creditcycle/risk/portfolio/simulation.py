"""The distribution of a portfolio's loss."""

from collections.abc import Sequence
from math import ceil
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, model_validator

from creditcycle.data.tapes.portfolio import Portfolio, obligors_of, segments_of
from creditcycle.errors import InputError, LimitError, Notice, listing
from creditcycle.model import Model, fitted_of
from creditcycle.records import Floats, Record, Result
from creditcycle.risk import checks, path_cache, stress
from creditcycle.risk.portfolio import contributions, measures
from creditcycle.risk.portfolio.contributions import Allocation, Shortlist, Tail
from creditcycle.risk.portfolio.feedback import LossSettings, build_loss_model
from creditcycle.risk.portfolio.slices import check_effort, each_slice
from creditcycle.risk.requests import Horizon, Horizons, Simulation, rising
from creditcycle.simulation.paths import CHUNK, Paths
from creditcycle.work import Piece, Progress

MAX_PATHS = 10_000_000
MAX_DRAWS = 25_000_000
"""Paths times horizons."""
LARGEST_OBLIGORS = 100
_MOST_PARTS = 64
_CHUNKS_A_PART = 64
_OBLIGOR_CHUNKS_A_PART = 2_000_000
_BY_SEGMENT_ONLY = Notice(
    "contributions_by_segment_only",
    "With drives_factors, telling obligors apart multiplies the work, so their contributions are "
    'null unless the request has "contributions": {}.',
)

Level = Annotated[float, Field(gt=0, lt=1)]
Levels = Annotated[tuple[Level, ...], Field(min_length=1, max_length=20), AfterValidator(rising)]


class Contributions(Record):
    """Which expected shortfall to share out."""

    horizon: Horizon | None = None
    """One of `horizons`. By default the longest."""
    level: Level | None = None
    """One of `levels`. By default the highest."""


class LossRequest(Simulation):
    """What to simulate of a portfolio's loss."""

    horizons: Horizons | None = None
    """In periods. By default, one year."""
    levels: Levels = (0.99, 0.999)
    """Of the value at risk and the expected shortfall."""
    paths: int = Field(100_000, ge=100, le=MAX_PATHS)
    """Standard errors fall with the square root of this."""
    discount_rate: float = Field(0.0, gt=-0.5, le=1)
    """A year, compounded yearly, from the end of the period of each loss to today."""
    spreads: dict[str, Annotated[float, Field(ge=-0.1, le=1)]] | None = Field(None, max_length=50)
    """Each rating's yearly credit spread, as a fraction. Survivors are then marked to market."""
    drives_factors: bool = False
    """Make the portfolio the rated universe, whose own moves drive score-driven factors."""
    contributions: Contributions | None = None
    """The `horizon` and `level` of the expected shortfall to share out. By default, the largest."""

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Self:
        if self.spreads is not None and self.drives_factors:
            raise ValueError("spreads cannot be used with drives_factors")
        return self


class LossSimulation:
    """`Work` whose parts are runs of paths. A piece holds their losses at each horizon."""

    def __init__(self, model: Model, portfolio: Portfolio, request: LossRequest) -> None:
        fitted = self._fitted = fitted_of(model)
        self._portfolio, self._request = portfolio, request
        self._horizons = request.horizons or (fitted.design.frequency.per_year,)
        self._shared_horizon, self._shared_level = self._what_to_share()
        if request.paths * len(self._horizons) > MAX_DRAWS:
            raise LimitError(f"paths times the number of horizons may be at most {MAX_DRAWS:,}.")

        scenario = path_cache.scenario_of(fitted, request)
        if scenario is not None:
            stress.check_reach(fitted, scenario)
        terms = LossSettings(
            steps=self._horizons[-1],
            seed=request.seed,
            start=request.start,
            scenario=scenario,
            discount_rate=request.discount_rate,
            spreads=request.spreads,
            drives=request.drives_factors,
            by_obligor=request.contributions is not None,
            parameters=request.parameters,
        )
        self._loss_model = build_loss_model(fitted, portfolio, terms)
        self._by_obligor = terms.by_obligor or self._loss_model.run_off is None
        check_effort(request.paths, terms.steps, self._loss_model.effort + self._loss_model.driving)

        chunks = min(_CHUNKS_A_PART, ceil(_OBLIGOR_CHUNKS_A_PART / len(portfolio.rows)))
        self._part_size = CHUNK * max(chunks, ceil(request.paths / CHUNK / _MOST_PARTS))

    @property
    def parts(self) -> int:
        return ceil(self._request.paths / self._part_size)

    def run(self, part: int, progress: Progress) -> Piece:
        request, loss_model = self._request, self._loss_model
        own = range(request.paths)[part * self._part_size :][: self._part_size]
        losses, jolted = np.empty((len(self._horizons), len(own))), np.empty(len(own), "i2")
        shortlist = Shortlist(self._shared_level, len(own), request.paths)
        shared = self._horizons.index(self._shared_horizon)

        def lose(paths: Paths, numbers: np.ndarray) -> tuple[np.ndarray, Floats]:
            basis, places = loss_model.basis(paths), numbers - own.start
            losses[:, places] = loss_model.losses(basis, numbers, self._horizons)
            jolted[places] = paths.jolted
            return numbers, basis[: self._shared_horizon]

        slices = each_slice(loss_model.future, request.seed, own, loss_model.effort, lose, progress)
        for numbers, basis in slices:
            shortlist.offer(losses[shared, numbers - own.start], numbers, basis)
        return {"losses": losses, "jolted": jolted, **shortlist.piece()}

    def merge(self, pieces: Sequence[Piece], progress: Progress) -> Result:
        request, label = self._request, self._fitted.design.frequency.label
        draws = np.concatenate([piece["losses"] for piece in pieces], axis=1)
        reached = measures.beyond(self._shared_level, request.paths) >= 1
        rows, histograms, tail, groups = [], [], None, self._loss_model.future.groups
        for horizon, losses in zip(self._horizons, draws, strict=True):
            progress(0.0)
            ordered, moments = np.sort(losses), measures.moments(losses, groups)
            period = label(self._loss_model.future.periods[horizon - 1])
            for level in request.levels:
                heading = {"horizon": horizon, "period": period, "level": level}
                rows.append(heading | moments | measures.tail(losses, ordered, level, groups))
            histograms.append(
                {"horizon": horizon, **measures.histogram(ordered, request.levels[-1])}
            )
            if horizon == self._shared_horizon and reached:
                tail = Tail.of(losses, ordered, self._shared_level)
        table = pd.DataFrame(rows)
        shared, by_obligor = self._contributions(tail, pieces, progress) if tail else (None, None)
        cells = self._loss_model.cells
        assessment = stress.assess(self._fitted, request, self._horizons[-1], cells)
        columns = {f"loss_{h}": losses for h, losses in zip(self._horizons, draws, strict=True)}
        details = {
            "obligors": self._portfolio.obligors,
            "exposure": self._portfolio.exposure,
            "currency": self._portfolio.currency,
            **path_cache.drawn(self._fitted, request),
            "seed": request.seed,
            "start": request.start and request.start.model_dump(exclude_none=True),
            "scenario": None,
            **assessment.details,
            "histograms": histograms,
            "contributions": shared,
            "obligor_contributions": by_obligor,
            "draws": pd.DataFrame(columns, copy=False),
        }
        warnings = (
            *self._loss_model.warnings,
            *self._loss_model.future.warnings,
            *assessment.warnings,
            *checks.check_tail(self._fitted, request.parameters, self._horizons, cells),
            *([] if self._by_obligor else [_BY_SEGMENT_ONLY]),
            *measures.thin_tails(request.levels, request.paths),
            *measures.rare_losses(self._horizons, draws),
            *self._jolts(table, draws, np.concatenate([piece["jolted"] for piece in pieces])),
        )
        return Result(table, details, tuple(dict.fromkeys(warnings)))

    def _what_to_share(self) -> tuple[int, float]:
        request = self._request
        chosen = request.contributions or Contributions()
        reached = [level for level in request.levels if measures.beyond(level, request.paths) >= 1]
        horizon = chosen.horizon or self._horizons[-1]
        level = chosen.level or max(reached, default=request.levels[-1])
        if horizon not in self._horizons or level not in request.levels:
            raise InputError(
                f"contributions must name one of the horizons, {listing(self._horizons)}, and one "
                f"of the levels, {listing(request.levels)}."
            )
        return horizon, level

    def _contributions(
        self, tail: Tail, pieces: Sequence[Piece], progress: Progress
    ) -> tuple[dict[str, Any], pd.DataFrame | None]:
        rows, horizon = self._portfolio.rows, self._shared_horizon
        labels = {"segment": segments_of(rows)}
        if self._by_obligor:
            labels["obligor"] = obligors_of(rows)
        sums = {
            k: Allocation(label, self._loss_model.account, tail) for k, (label, _) in labels.items()
        }
        for places, items in contributions.replay(
            tail, pieces, self._loss_model, self._request.seed, horizon, progress
        ):
            for allocation in sums.values():
                allocation.add(places, items)
        tables = {k: sums[k].table(rows, k, names) for k, (_, names) in labels.items()}
        obligors = tables.get("obligor")
        return {
            "horizon": horizon,
            "level": tail.level,
            "segments": tables["segment"],
            "obligors": None if obligors is None else obligors.head(LARGEST_OBLIGORS),
        }, obligors

    def _jolts(self, table: pd.DataFrame, draws: Floats, jolted: np.ndarray) -> tuple[Notice, ...]:
        """About the expected shortfall that rests most on jolted paths."""
        worst = (0.0, 0.0, "")
        if jolted.min() >= self._horizons[-1]:
            return ()
        for row in table[table["expected_shortfall"] > 0].itertuples():
            losses, marked = draws[self._horizons.index(row.horizon)], jolted < row.horizon
            size, above = measures.beyond(row.level, len(losses)), losses > row.value_at_risk
            # Paths that tie with the value at risk fill the rest of the tail, each equally.
            tied = (size - above.sum()) * marked[losses == row.value_at_risk].mean()
            carried = losses[above & marked].sum() + tied * row.value_at_risk
            figure = f"the expected shortfall at horizon {row.horizon} and level {row.level}"
            worst = max(worst, (carried / size / row.expected_shortfall, marked.mean(), figure))
        return path_cache.jolt_notice(worst[1], worst[0], worst[2])
