"""A reverse stress test: tail sampling that is aimed at a given loss."""

from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from creditcycle.data.tapes.portfolio import Portfolio
from creditcycle.errors import InputError, Notice
from creditcycle.model import Model, fitted_of
from creditcycle.records import Floats, Mask, Result
from creditcycle.risk import checks, path_cache, stress
from creditcycle.risk.portfolio import measures, pilot
from creditcycle.risk.portfolio.feedback import LossSettings, build_loss_model
from creditcycle.risk.portfolio.measures import Distribution
from creditcycle.risk.portfolio.sampler import Sampler
from creditcycle.risk.portfolio.slices import check_effort
from creditcycle.risk.requests import MAX_PATHS, Draws, Horizon, Simulation
from creditcycle.risk.reverse_stress.episodes import nearest_episode
from creditcycle.risk.reverse_stress.sources import Sources
from creditcycle.risk.reverse_stress.typical import TypicalPaths
from creditcycle.risk.reverse_stress.variables import Variables
from creditcycle.simulation.paths import CHUNK
from creditcycle.simulation.simulator import chunks_of
from creditcycle.work import Progress, portion

_CHUNKS_AT_ONCE = 2
_FAR_EPISODE = 2.0  # standard deviations
_NOT_REACHED = Notice(
    "loss_not_reached",
    "No path reached the loss, even when they were drawn towards it. The model finds it next to "
    "impossible, which is no proof that it is. Try a smaller loss or a longer horizon.",
)
_NO_SCENARIO = Notice(
    "no_scenario", "No macro series reaches this model's PDs, so there is no scenario to give."
)


class ReverseStressRequest(Draws):
    """The loss to explain."""

    loss: float = Field(gt=0)
    """In the portfolio's money. The test is about losing this much or more."""
    horizon: Horizon | None = None
    """In periods. By default, one year."""
    discount_rate: float = Field(0.0, gt=-0.5, le=1)
    """A year, compounded yearly, from the end of the period of each loss to today."""
    paths: int = Field(20_000, ge=1_000, le=MAX_PATHS)
    """Most are drawn near the loss, so a few thousand serve however unlikely it is."""


class ReverseStressTest:
    """Building one checks the request."""

    def __init__(self, model: Model, portfolio: Portfolio, request: ReverseStressRequest) -> None:
        fitted = self._fitted = fitted_of(model)
        self._portfolio, self._request = portfolio, request
        self._horizon = request.horizon or fitted.design.frequency.per_year
        if request.loss > portfolio.exposure and request.discount_rate >= 0:
            raise InputError(
                f"The loss of {request.loss:,.6g} is more than the portfolio's whole exposure, "
                f"{portfolio.exposure:,.6g}. Give it in the portfolio's own unit."
            )
        terms = LossSettings(
            steps=self._horizon,
            seed=request.seed,
            start=None,
            discount_rate=request.discount_rate,
            parameters=request.parameters,
            twisted=True,
            every_variable=True,
        )
        self._loss_model = build_loss_model(fitted, portfolio, terms)
        self._sources = Sources(self._loss_model, request.seed, self._horizon)
        effort = pilot.COST_IN_TAIL * self._loss_model.effort * len(self._sources.subsets)
        check_effort(request.paths + pilot.MOST_PATHS, self._horizon, effort)

    def compute(self, progress: Progress) -> Result:
        request, fitted, future = self._request, self._fitted, self._loss_model.future
        aim = pilot.Aim(self._horizon, loss=request.loss)
        proposal = pilot.choose_proposal(
            self._loss_model, request.seed, aim, portion(progress, 0, 0.2)
        )
        sampler = Sampler(self._loss_model, request.seed, proposal)
        distribution, owners, parts, typical = self._simulate(sampler, portion(progress, 0.2, 1))

        reached = distribution.draws >= request.loss
        probability = min(distribution.mean(reached), 1.0)
        shares = {
            name: distribution.mean(reached & (owners == k)) / (probability or np.nan)
            for k, (name, _, _) in enumerate(fitted.members)
        }
        periods = [fitted.design.frequency.label(period) for period in future.periods]
        figures = typical.figures()
        episode = nearest_episode(
            fitted, typical.keys, figures["value"], figures["baseline"], shares
        )
        rows = typical.table(periods, episode=episode.values)
        sources = self._by_source(distribution, reached, parts) if probability else None
        scenario = self._scenario(rows)
        size = measures.effective_size(distribution.weights[reached])
        members = [
            {"name": name, "weight": weight, "share": shares[name]}
            for name, weight, _ in fitted.members
        ]
        details = {
            "horizon": self._horizon,
            "period": periods[-1],
            "loss": request.loss,
            "exposure": self._portfolio.exposure,
            "currency": self._portfolio.currency,
            "probability": probability,
            "probability_se": distribution.errors(reached)[1],
            **(sources or dict.fromkeys(("mean_loss", "frailty_share", "sources"))),
            "scenario": scenario,
            "episode": episode.details,
            "members": members if len(members) > 1 and probability else None,
            **path_cache.drawn(fitted, request),
            "effective_tail_paths": size,
            "seed": request.seed,
        }
        own = [_NOT_REACHED]
        if probability:
            own = _doubts(size, episode.details) + [_NO_SCENARIO] * (scenario is None)
        return Result(rows, details, tuple(dict.fromkeys([*self._caveats(), *own])))

    def _simulate(
        self, sampler: Sampler, progress: Progress
    ) -> tuple[Distribution, np.ndarray, Floats, TypicalPaths]:
        """With each path's member, and its parts as in `Sources.parts`."""
        paths, future, chunks = self._request.paths, sampler.future, chunks_of(self._request.paths)
        variables = [
            Variables(name, own, member)
            for (name, _, own), member in zip(self._fitted.members, future.members, strict=True)
        ]
        keys = dict.fromkeys(key for each in variables for key in each.keys)
        typical = TypicalPaths(
            sorted(keys, key=lambda key: key.kind != "macro"), self._horizon, future.groups
        )
        whole = len(chunks) * CHUNK
        losses, log_ratios, owners = np.empty(whole), np.empty((2, whole)), np.empty(whole, int)
        parts = np.zeros((1 + len(self._sources.names), whole))
        for first in chunks[::_CHUNKS_AT_ONCE]:
            waiting = portion(progress, first / len(chunks), first / len(chunks))
            found = sampler.sample(chunks[first : first + _CHUNKS_AT_ONCE], self._horizon, waiting)
            for batch in found.batches:
                numbers = first * CHUNK + batch.places
                losses[numbers], owners[numbers] = found.losses[batch.places], batch.member
                log_ratios[:, numbers] = found.log_ratios[:, batch.places]
                weights = sampler.raw_weights(log_ratios[:, numbers], paths) * (numbers < paths)
                reached, own = losses[numbers] >= self._request.loss, variables[batch.member]
                typical.add(own.keys, own.on(batch), weights, reached, numbers)
                if len(chosen := np.flatnonzero(reached)):
                    at = numbers[chosen]
                    parts[:, at] = self._sources.parts(batch, chosen, at, waiting)
        weighted = sampler.weights(log_ratios[:, :paths])
        distribution = Distribution(losses[:paths], future.groups, weighted)
        return distribution, owners[:paths], parts[:, :paths], typical

    def _by_source(
        self, distribution: Distribution, reached: Mask, parts: Floats
    ) -> dict[str, Any]:
        """The mean loss of the paths that reach it, from the expected loss up."""
        losses, probability = distribution.draws, distribution.mean(reached)

        def given_loss(values: Floats) -> tuple[float, float]:
            mean = distribution.mean(values * reached) / probability
            return mean, distribution.errors((values - mean) * reached)[1] / probability

        expected = distribution.mean(losses), distribution.errors(losses)[1]
        found = {"expected_loss": given_loss(parts[0])}
        if self._loss_model.future.has_several_sets:
            # Such paths favour the harsher parameters and members, which raises even a usual loss.
            usual, error = found["expected_loss"]
            found = {
                "expected_loss": expected,
                "parameters": (usual - expected[0], float(np.hypot(error, expected[1]))),
            }
        found |= {name: given_loss(parts[k]) for k, name in enumerate(self._sources.names, 1)}
        found["idiosyncratic"] = given_loss(losses - parts.sum(axis=0))
        table = pd.DataFrame(
            [(name, *each) for name, each in found.items()], columns=["source", "loss", "loss_se"]
        )
        excess = table["loss"].iloc[1:]
        table["share"] = excess / (excess.sum() if excess.sum() > 0 else np.nan)
        shares = table.set_index("source")["share"]
        return {
            "mean_loss": table["loss"].sum(),
            "frailty_share": shares.get("frailty", 0.0),
            "sources": table,
        }

    def _scenario(self, rows: pd.DataFrame) -> list[dict[str, Any]] | None:
        macro = rows[rows["kind"] == "macro"]
        wide = macro.pivot_table("value", "period", "variable", sort=False).reset_index()
        if macro.empty or not stress.can_respond(self._fitted, wide):
            return None
        return self._fitted.panel.write_scenario(wide)

    def _caveats(self) -> list[Notice]:
        fitted, loss_model, parameters = self._fitted, self._loss_model, self._request.parameters
        plain = Simulation(seed=self._request.seed, parameters=parameters)
        return [
            *loss_model.warnings,
            *loss_model.future.warnings,
            *stress.assess(fitted, plain, self._horizon, loss_model.cells).warnings,
            *checks.check_tail(fitted, parameters, (self._horizon,), loss_model.cells),
        ]


def _doubts(size: float, episode: dict[str, Any] | None) -> list[Notice]:
    notices = []
    if size < measures.FEW:
        message = (
            f"The paths that reach the loss are worth only {size:.3g} plain ones, so the figures "
            "and their errors are rough. Ask for more paths."
        )
        notices.append(Notice("few_tail_paths", message))
    if episode and episode["distance"] > _FAR_EPISODE:
        message = (
            f"Even the sample's nearest episode is {episode['distance']:.1f} standard deviations "
            "from the paths that lead to this loss. Its probability is the model's extrapolation."
        )
        notices.append(Notice("scenario_outside_sample", message))
    return notices
