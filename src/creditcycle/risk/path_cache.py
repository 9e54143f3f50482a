"""The futures that a request asks for, and what an answer must say about them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from creditcycle.errors import InputError, LimitError, Notice
from creditcycle.model import Fitted, Future, cache
from creditcycle.records import Floats, Mask
from creditcycle.risk.requests import Draws, Simulation
from creditcycle.simulation.paths import CHUNK
from creditcycle.simulation.scenario import after_today
from creditcycle.simulation.simulator import Alteration, chunks_of
from creditcycle.work import in_threads

MAX_PATH_PERIODS = 40_000_000
"""Paths × horizon, for the answers that come at once."""
MAX_SIGNALS = 10_000_000_000
"""Paths × horizon × the signals of the distinct cells: some 20 seconds of one core."""
MAX_STRAY = 1_000
"""How many standard deviations a scenario may lie from a series' mean."""
MATERIAL = 0.05
"""The share of a figure that jolted paths must carry for a warning."""

_MOST_CHUNKS_HELD, _MOST_DRIVERS_HELD = 16, 2**24


class PathBlock(NamedTuple):
    """As many paths as are held at once."""

    drivers: Floats  # (horizon, drivers, paths)
    jolted: Mask  # (paths,)


class Futures:
    """The paths of one request. Few enough of them are kept for the next request."""

    def __init__(
        self, fitted: Fitted, request: Simulation, horizon: int, *, every_variable: bool = False
    ) -> None:
        if request.paths * horizon > MAX_PATH_PERIODS:
            raise LimitError(
                f"{request.paths:,} paths of {horizon} periods are over the limit of "
                f"{MAX_PATH_PERIODS:,} for paths × horizon."
            )
        self.fitted, self.request, self.horizon = fitted, request, horizon
        self.scenario = scenario = scenario_of(fitted, request)
        self._conditions = (
            horizon,
            every_variable,
            repr(request.start),
            fitted.treats_parameters(request.parameters),
            None if scenario is None else scenario.to_csv(),
        )
        self.future: Future = cache.cached(
            fitted,
            ("future", self._conditions),
            lambda: fitted.future(
                horizon,
                start=request.start,
                scenario=scenario,
                every_variable=every_variable,
                parameters=request.parameters,
            ),
        )

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for requests to one model that have the same paths."""
        return (*self._conditions, self.request.seed, self.request.paths)

    @property
    def groups(self) -> int:
        return self.future.groups

    @property
    def details(self) -> dict[str, object]:
        return drawn(self.fitted, self.request)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self.future.warnings

    def check_cost(self, cells: int, signals_a_path: int) -> None:
        if (cost := signals_a_path * self.request.paths) > MAX_SIGNALS:
            raise LimitError(
                f"{cells:,} distinct cells on {self.request.paths:,} paths of {self.horizon} "
                f"periods need {cost:,} signals, over the limit of {MAX_SIGNALS:,}. Ask for at "
                f"most {MAX_SIGNALS // signals_a_path:,} paths, or for fewer cells at once, or "
                "round the numeric attributes."
            )

    def labels(self, horizons: Iterable[int]) -> list[str]:
        """The period in which each horizon ends."""
        return [self.fitted.design.frequency.label(self.future.periods[h - 1]) for h in horizons]

    def blocks(self, alter: Alteration | None = None) -> Iterator[PathBlock]:
        chunks = chunks_of(self.request.paths)
        per_chunk = CHUNK * self.horizon * max(self.future.width, 1)
        most = min(max(_MOST_DRIVERS_HELD // per_chunk, 1), _MOST_CHUNKS_HELD)
        if len(chunks) <= most and alter is None:
            yield cache.cached(self.fitted, ("paths", self.key), lambda: self._block(chunks))
            return
        # Blocks of nearly one size, so that each is large enough for its own quantiles.
        for part in np.array_split(chunks, -(-len(chunks) // most)):
            yield self._block(range(part[0], part[-1] + 1), alter)

    def _block(self, chunks: range, alter: Alteration | None = None) -> PathBlock:
        seed, total = self.request.seed, self.request.paths
        parts = list(in_threads(lambda chunk: self.future.paths(seed, chunk, total, alter), chunks))
        drivers = np.concatenate([part.drivers for part in parts], axis=2)
        if not np.isfinite(drivers.sum()):
            raise InputError(
                f"Some paths overflow within {self.horizon} periods: from this start, the model's "
                "dynamics explode. Shorten the horizon, or choose a milder start or scenario."
            )
        return PathBlock(drivers, np.concatenate([part.jolted for part in parts]) < self.horizon)


def drawn(fitted: Fitted, request: Draws) -> dict[str, object]:
    """What every simulated answer says of its paths."""
    return {"paths": request.paths, "parameters": fitted.treats_parameters(request.parameters)}


def scenario_of(fitted: Fitted, request: Simulation) -> pd.DataFrame | None:
    """The request's scenario as rows of the macro table, with integer periods."""
    given = request.scenario
    if given is None:
        return None
    if not (isinstance(given, pd.DataFrame) and "warnings" in given.attrs):
        rows = fitted.panel.read_scenario(given, request.scenario_options)
    elif pd.api.types.is_integer_dtype(given["period"]):
        rows = given  # it has been read, and must not be transformed again
    else:
        rows = given.assign(period=given["period"].map(fitted.design.frequency.parse))
    rows = after_today(fitted.sample, rows)
    _refuse_wrong_units(fitted, rows)
    return rows


def _refuse_wrong_units(fitted: Fitted, scenario: pd.DataFrame) -> None:
    past = fitted.panel.frame("macro") if "macro" in fitted.panel.tables else pd.DataFrame()
    for name in (n for n in fitted.series if n in scenario and n in past):
        mean, deviation = past[name].mean(), past[name].std()
        if deviation > 0 and (scenario[name] - mean).abs().max() > MAX_STRAY * deviation:
            raise InputError(
                f"The scenario's {name} lies over {MAX_STRAY:,} standard deviations from the "
                f"panel's, which runs from {past[name].min():g} to {past[name].max():g}. "
                "Check its unit."
            )


def jolt_notice(share_of_paths: float, share_of_figure: float, figure: str) -> tuple[Notice, ...]:
    """A warning where paths that a rare event jolted carry a material share of `figure`."""
    if not share_of_figure >= MATERIAL:
        return ()
    message = (
        f"On {share_of_paths:.2%} of the paths, an event that the model finds very rare gave a "
        f"huge score and jolted the factors. Those paths carry {share_of_figure:.0%} of {figure}. "
        "The sample says little about such jumps, so treat that part with caution."
    )
    return (Notice("rare_event_paths", message),)
