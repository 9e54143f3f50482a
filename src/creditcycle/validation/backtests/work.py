"""A backtest, in a part for each origin or run of origins. All that a forecast sees is
`panel.until(origin)`, and if it is conditional, the macros of its horizon."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from creditcycle.data import Panel
from creditcycle.errors import Notice
from creditcycle.lineage import lineage
from creditcycle.model import Fitted, fitted_of
from creditcycle.model.model import Refits
from creditcycle.records import Floats, Result
from creditcycle.risk.path_cache import jolt_notice
from creditcycle.spec.fields import Spec
from creditcycle.validation.backtests.benchmarks import judge_benchmarks
from creditcycle.validation.backtests.calibration import calibration
from creditcycle.validation.backtests.fits import Refit, describe_fits
from creditcycle.validation.backtests.outcomes import Outcomes, all_counts
from creditcycle.validation.backtests.predictive import ForecastTarget, Verdict, judge_paths
from creditcycle.validation.backtests.request import BacktestRequest
from creditcycle.validation.backtests.schedule import ending_at, make_schedule
from creditcycle.validation.backtests.scoring import Scores
from creditcycle.validation.backtests.simulation import Rates, simulate_rates
from creditcycle.validation.specs import FIT_FAILURES
from creditcycle.work import Piece, Progress, portion

_REFITS = TypeAdapter(list[list[Refit]])  # (origins, specs)
_LONGEST_RUN = 12  # longer ones would save a little more, but leave workers idle


class Backtest:
    def __init__(self, panel: Panel, request: BacktestRequest) -> None:
        self._panel, self._request, self._schedule = panel, request, make_schedule(panel, request)
        # The mode and its draws pass from one origin to the next, so those must share a part.
        draws = any(s.preset or s.estimation.priors == "weak" for s in request.specs.values())
        places, length = range(len(self._schedule.origins)), _LONGEST_RUN if draws else 1
        self._runs = [places[first : first + length] for first in places[::length]]

    @property
    def parts(self) -> int:
        return len(self._runs)

    def run(self, part: int, progress: Progress) -> Piece:
        places, fitters = self._runs[part], [Refits() for _ in self._request.specs]
        found = [
            self._judge(place, fitters, portion(progress, k / len(places), (k + 1) / len(places)))
            for k, place in enumerate(places)
        ]
        verdicts, firms, refits = zip(*found, strict=True)
        return {
            "verdicts": np.stack(verdicts, axis=1),  # (models, origins, groups, a `Verdict`)
            "firms": np.stack(firms),
            "refits": np.frombuffer(_REFITS.dump_json(list(refits)), np.uint8),
        }

    def _judge(
        self, place: int, fitters: list[Refits], progress: Progress
    ) -> tuple[Floats, Floats, list[Refit]]:
        """At one origin: the verdicts (models, groups, fields), the groups' firms and the fits."""
        schedule, request = self._schedule, self._request
        origin = schedule.origins[place]
        known = self._panel.until(origin)
        past = Outcomes.of(
            all_counts(known, schedule.table),
            schedule.groups,
            range(schedule.first_period, origin + 1),
        )
        firms = past.exposures[-1]
        sizes, step = (firms, 1.0) if schedule.counted else (np.ones_like(firms), 0.0)
        questions = {
            int(g): ForecastTarget(sizes[g], step, schedule.realised[place, g], request.level)
            for g in np.flatnonzero(firms > 0)
        }
        verdicts, refits = [], []
        for k, spec in enumerate(request.specs.values()):
            share = portion(progress, k / len(request.specs), (k + 1) / len(request.specs))
            own = [Verdict()] * len(firms)
            try:
                rates, refit = self._refit(fitters[k], known, spec, place, share)
            except FIT_FAILURES as error:
                refit = Refit(error=str(error))
            else:
                for g, question in questions.items():
                    if np.isfinite(rates.pds[g]).all():
                        own[g] = judge_paths(
                            rates.family, rates.pds[g], rates.drawn[g], rates.variances[g], question
                        )
            verdicts.append(own)
            refits.append(refit)
        verdicts += judge_benchmarks(past, request.horizon, questions)
        progress(1.0)
        return np.array(verdicts), firms if schedule.counted else firms * np.nan, refits

    def _refit(
        self, fitter: Refits, known: Panel, spec: Spec, place: int, progress: Progress
    ) -> tuple[Rates, Refit]:
        schedule, request = self._schedule, self._request
        spec = ending_at(spec, schedule.labels[place])
        model = fitter.fit(known, spec, portion(progress, 0, 0.8))
        # Keyed by the origin itself, so that it does not matter which others there are.
        seed = int(np.random.default_rng([request.seed, schedule.origins[place]]).integers(2**63))
        scenario, unconditional = self._scenario(fitted_of(model), schedule.origins[place])
        rates = simulate_rates(
            fitted_of(model),
            schedule.groups,
            request.horizon,
            request.paths,
            seed,
            request.parameters,
            portion(progress, 0.8, 1),
            scenario,
        )
        warnings = (*model.warnings, *unconditional, *rates.warnings, *_jolts(rates, request.level))
        return rates, Refit(
            converged=model.fit.converged,
            log_likelihood=model.fit.log_likelihood,
            warnings=warnings,
        )

    def _scenario(self, fitted: Fitted, origin: int) -> tuple[pd.DataFrame | None, list[Notice]]:
        """The later values of the series that the model reads, or why there are none."""
        if not self._request.conditional:
            return None, []
        periods = pd.RangeIndex(origin + 1, origin + 1 + self._request.horizon, name="period")
        macro = self._panel.frame("macro").set_index("period")
        rows = macro.reindex(periods)[list(fitted.series)].reset_index()
        if not fitted.reads_none_of(rows):
            return rows, []
        cause = "Its macro series have no later values" if fitted.series else "It reads no macros"
        return None, [Notice("not_conditional", f"{cause}, so its forecast is unconditional.")]

    def merge(self, pieces: Sequence[Piece], progress: Progress) -> Result:
        schedule, request = self._schedule, self._request
        scores = Scores(
            schedule,
            np.concatenate([piece["verdicts"] for piece in pieces], axis=1),
            np.concatenate([piece["firms"] for piece in pieces]),
        )
        refits = [own for each in pieces for own in _REFITS.validate_json(each["refits"].tobytes())]
        fits, about_fits = describe_fits(schedule, refits)
        troubles = (
            fits.assign(
                failed=fits["status"] == "failed", unconverged=fits["status"] == "not_converged"
            )
            .groupby("model")[["failed", "unconverged"]]
            .sum()
        )
        rows = scores.total().join(troubles.reindex(request.models, fill_value=0), on="model")
        details = {
            "lineage": lineage(self._panel.digest, request.specs, request.seed),
            "table": schedule.table,
            "origins": schedule.labels,
            **request.model_dump(
                include={"horizon", "benchmark", "level", "paths", "seed", "conditional"}
            ),
            **scores.tables(),
            **calibration(schedule, scores),
            "fits": fits,
        }
        return Result(rows, details, (*schedule.warnings, *scores.warnings(), *about_fits))


def _jolts(rates: Rates, level: float) -> tuple[Notice, ...]:
    beyond = rates.pds[0] > np.quantile(rates.pds[0], (1 + level) / 2)
    share = np.sum(rates.jolted & beyond) / max(beyond.sum(), 1)
    return jolt_notice(rates.jolted.mean(), share, "the tail above the forecast's interval")
