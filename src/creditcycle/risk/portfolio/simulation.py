"""The distribution of a portfolio's loss."""

from collections.abc import Sequence
from functools import partial
from math import ceil
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, model_validator

from creditcycle.data.tapes.portfolio import Portfolio, obligors_of, segments_of
from creditcycle.errors import InputError, LimitError, Notice, listing
from creditcycle.model import Model, fitted_of
from creditcycle.records import Floats, Mask, Record, Result
from creditcycle.risk import checks, path_cache, stress
from creditcycle.risk.portfolio import contributions, measures, pilot
from creditcycle.risk.portfolio.contributions import Allocation, Shortlist, Tail
from creditcycle.risk.portfolio.draws import Drawn
from creditcycle.risk.portfolio.feedback import LossSettings, build_loss_model
from creditcycle.risk.portfolio.measures import Distribution
from creditcycle.risk.portfolio.sampler import Sampler, log_ratios_of
from creditcycle.risk.portfolio.slices import check_effort, each_slice
from creditcycle.risk.requests import Horizon, Horizons, Simulation, rising
from creditcycle.simulation.paths import CHUNK, Paths
from creditcycle.work import Piece, Progress, in_threads, portion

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
_FEW_DRAWS = Notice(
    "error_from_parameter_draws",
    "Most of the expected shortfall's standard error comes from the model's limited stock of "
    "parameter draws, which more paths cannot lessen. Refit with more estimation.parameter_draws.",
)

Method = Literal["plain", "tail"]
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
    method: Method = "plain"
    """`tail` draws most paths near that expected shortfall and weights them, which makes the far
    tail much more precise, and the mean less so."""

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
        self._weighted = request.method == "tail"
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
            twisted=self._weighted,
        )
        self._loss_model = build_loss_model(fitted, portfolio, terms)
        self._by_obligor = terms.by_obligor or self._loss_model.run_off is None
        effort = self._loss_model.effort + self._loss_model.driving
        if self._weighted:
            check_effort(request.paths + pilot.MOST_PATHS, terms.steps, pilot.COST_IN_TAIL * effort)
        else:
            check_effort(request.paths, terms.steps, effort)
        self._sampler = None if self._weighted else Sampler(self._loss_model, request.seed)

        chunks = min(_CHUNKS_A_PART, ceil(_OBLIGOR_CHUNKS_A_PART / len(portfolio.rows)))
        self._part_size = CHUNK * max(chunks, ceil(request.paths / CHUNK / _MOST_PARTS))

    @property
    def parts(self) -> int:
        return ceil(self._request.paths / self._part_size)

    def run(self, part: int, progress: Progress) -> Piece:
        request, loss_model = self._request, self._loss_model
        sampler, progress = self._sampling(progress)
        own = range(request.paths)[part * self._part_size :][: self._part_size]
        losses, jolted = np.empty((len(self._horizons), len(own))), np.empty(len(own), "i2")
        log_ratios = np.empty((2, len(own) * self._weighted))
        share = 1.15 * sampler.proposal.tail_share if sampler.proposal else 1 - self._shared_level
        shortlist = Shortlist(share, len(own), request.paths)
        shared = self._horizons.index(self._shared_horizon)

        def lose(paths: Paths, numbers: np.ndarray) -> tuple[np.ndarray, Floats]:
            basis, places = loss_model.basis(paths), numbers - own.start
            drawn = sampler.draw(basis, numbers, self._horizons)
            losses[:, places], jolted[places] = drawn.losses, paths.jolted
            if self._weighted:
                log_ratios[:, places] = log_ratios_of(paths, drawn)
            return numbers, basis[: self._shared_horizon]

        slices = each_slice(sampler.future, request.seed, own, loss_model.effort, lose, progress)
        for numbers, basis in slices:
            shortlist.offer(losses[shared, numbers - own.start], numbers, basis)
        return {"losses": losses, "jolted": jolted, "log_ratios": log_ratios, **shortlist.piece()}

    def merge(self, pieces: Sequence[Piece], progress: Progress) -> Result:
        request, label = self._request, self._fitted.design.frequency.label
        sampler, progress = self._sampling(progress)
        draws, jolted = (
            np.concatenate([piece[name] for piece in pieces], -1) for name in ("losses", "jolted")
        )
        weights = None
        if self._weighted:
            weights = sampler.weights(np.hstack([piece["log_ratios"] for piece in pieces]))
        rows, histograms, jolts, tail = [], [], [], None
        describe = partial(Distribution, groups=sampler.future.groups, weights=weights)
        distributions = in_threads(describe, list(draws))
        for horizon, distribution in zip(self._horizons, distributions, strict=True):
            progress(0.0)
            period, moments = label(sampler.future.periods[horizon - 1]), distribution.moments()
            for level in request.levels:
                row: dict[str, Any] = {"horizon": horizon, "period": period, "level": level}
                row |= moments | distribution.tail(level)
                if weights:
                    row["effective_tail_paths"] = distribution.paths_beyond(level)
                rows.append(row)
                jolts.append(_jolted_share(distribution, jolted < horizon, row))
            histograms.append({"horizon": horizon, **distribution.histogram(request.levels[-1])})
            if horizon == self._shared_horizon and distribution.reaches(self._shared_level):
                tail = Tail.of(distribution, self._shared_level)
        table, shared, by_obligor = pd.DataFrame(rows), None, None
        if tail:
            shared, by_obligor = self._contributions(tail, pieces, sampler, progress)
        cells = self._loss_model.cells
        assessment = stress.assess(self._fitted, request, self._horizons[-1], cells)
        columns = {f"loss_{h}": losses for h, losses in zip(self._horizons, draws, strict=True)}
        size, counts = float(request.paths), None
        if weights:
            columns["weight"] = weights.values / request.paths
            size = measures.effective_size(weights.values)
            counts = table.groupby("level")["effective_tail_paths"].min().tolist()
        details = {
            "obligors": self._portfolio.obligors,
            "exposure": self._portfolio.exposure,
            "currency": self._portfolio.currency,
            **path_cache.drawn(self._fitted, request),
            "method": request.method,
            "effective_sample_size": size,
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
            *measures.thin_tails(request.levels, request.paths, counts),
            *([_FEW_DRAWS] if weights and tail and tail.rests_on_draws else []),
            *measures.rare_losses(self._horizons, draws),
            *path_cache.jolt_notice(*max(jolts, key=lambda each: each[1])),
        )
        return Result(table, details, tuple(dict.fromkeys(warnings)))

    def _sampling(self, progress: Progress) -> tuple[Sampler, Progress]:
        """With what is left of `progress`. Every worker's pilot comes to the same choice."""
        if self._sampler is not None:
            return self._sampler, progress
        seed, aim = self._request.seed, pilot.Aim(self._shared_horizon, self._shared_level)
        proposal = pilot.choose_proposal(self._loss_model, seed, aim, portion(progress, 0, 0.2))
        self._sampler = Sampler(self._loss_model, seed, proposal)
        return self._sampler, portion(progress, 0.2, 1)

    def _what_to_share(self) -> tuple[int, float]:
        request = self._request
        chosen = request.contributions or Contributions()
        reached = [level for level in request.levels if measures.beyond(level, request.paths) >= 1]
        horizon = chosen.horizon or self._horizons[-1]
        level = chosen.level or max(() if self._weighted else reached, default=request.levels[-1])
        if horizon not in self._horizons or level not in request.levels:
            raise InputError(
                f"contributions must name one of the horizons, {listing(self._horizons)}, and one "
                f"of the levels, {listing(request.levels)}."
            )
        return horizon, level

    def _contributions(
        self, tail: Tail, pieces: Sequence[Piece], sampler: Sampler, progress: Progress
    ) -> tuple[dict[str, Any], pd.DataFrame | None]:
        rows, horizon = self._portfolio.rows, self._shared_horizon
        labels = {"segment": segments_of(rows)}
        if self._by_obligor:
            labels["obligor"] = obligors_of(rows)
        sums = {
            k: Allocation(label, self._loss_model.account, tail) for k, (label, _) in labels.items()
        }

        def summarise(places: np.ndarray, items: Drawn) -> tuple[np.ndarray, list[Floats]]:
            return places, [allocation.sums_of(places, items) for allocation in sums.values()]

        replayed = contributions.replay(tail, pieces, sampler, horizon, summarise, progress)
        for places, found in replayed:
            for allocation, own in zip(sums.values(), found, strict=True):
                allocation.add(places, own)
        tables = {k: sums[k].table(rows, k, names) for k, (_, names) in labels.items()}
        obligors = tables.get("obligor")
        return {
            "horizon": horizon,
            "level": tail.level,
            "segments": tables["segment"],
            "obligors": None if obligors is None else obligors.head(LARGEST_OBLIGORS),
        }, obligors


def _jolted_share(
    distribution: Distribution, jolted: Mask, row: dict[str, Any]
) -> tuple[float, float, str]:
    """The jolted paths' share of all paths and of a row's expected shortfall, and its name."""
    if not (row["expected_shortfall"] > 0 and jolted.any()):
        return 0.0, 0.0, ""
    losses, mean, quantile = distribution.draws, distribution.mean, row["value_at_risk"]
    share, above, tied = 1 - row["level"], losses > quantile, losses == quantile
    # Paths that tie with the value at risk fill the rest of the tail, each equally.
    rest = (share - mean(above)) * mean(jolted & tied) / mean(tied)
    carried = mean(losses * (above & jolted)) + rest * quantile
    figure = f"the expected shortfall at horizon {row['horizon']} and level {row['level']}"
    return mean(jolted), carried / share / row["expected_shortfall"], figure
