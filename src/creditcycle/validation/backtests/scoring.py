"""From single forecasts to a backtest's tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from creditcycle.errors import Notice, listing
from creditcycle.records import Floats, Mask
from creditcycle.validation.backtests.predictive import Verdict
from creditcycle.validation.backtests.schedule import Schedule
from creditcycle.validation.statistics import diebold_mariano

# A log score with this standard error rests on fewer than ten paths.
_ROUGH = 0.3
_TESTED = ("absolute_error", "squared_error", "log_score")


class Scores:
    """Arrays are (models, origins, groups), or the last two of these."""

    def __init__(self, schedule: Schedule, verdicts: Floats, firms: Floats) -> None:
        request = schedule.request
        self._schedule, self._models = schedule, request.models
        self._benchmark = request.models.index(request.benchmark)
        self.verdicts = dict(zip(Verdict._fields, np.moveaxis(verdicts, -1, 0), strict=True))
        self.firms, self.counts = firms, np.round(schedule.realised * firms)
        forecasts = self.verdicts["forecast"]
        # Every model is asked about the same groups and origins: those that `last_rate` has.
        self.asked: Mask = ~np.isnan(schedule.realised + forecasts[-1])
        self._errors = np.where(self.asked, forecasts - schedule.realised, np.nan)
        inside = (self.verdicts["lower"] <= schedule.realised) & (
            schedule.realised <= self.verdicts["upper"]
        )
        self._covered = np.where(np.isnan(self._errors), np.nan, inside)
        self._losses = {
            "absolute_error": np.abs(self._errors),
            "squared_error": self._errors**2,
            "log_score": np.where(self.asked, -self.verdicts["log_score"], np.nan),
            "median_error": np.where(
                self.asked, np.abs(self.verdicts["median"] - schedule.realised), np.nan
            ),
            "crps": np.where(self.asked, self.verdicts["crps"], np.nan),
        }

    def total(self) -> pd.DataFrame:
        return self._table([({}, self._tested(range(1)))])

    def tables(self) -> dict[str, pd.DataFrame]:
        schedule, labels = self._schedule, self._schedule.groups.labels
        groupings = [(labels["by"][places.start], places) for places in schedule.groups.places]
        by_origin = [
            ({"origin": origin, "by": by}, self._measures(places, slice(k, k + 1)))
            for k, origin in enumerate(schedule.labels)
            for by, places in groupings
        ]
        by_grouping = [({"by": by}, self._tested(places)) for by, places in groupings]
        by_group = [
            (keys, self._tested(range(g, g + 1)))
            for g, keys in enumerate(labels.to_dict("records"))
        ]
        tests = [
            (
                {"by": by, "benchmark": schedule.request.benchmark, "loss": loss},
                self._test(loss, places),
            )
            for by, places in groupings
            for loss in _TESTED
        ]
        tested = self._table(tests)
        return {
            "by_origin": self._table(by_origin).drop(columns="origins"),
            "by_grouping": self._table(by_grouping),
            "by_group": self._table(by_group),
            "diebold_mariano": tested[tested["model"] != schedule.request.benchmark].reset_index(
                drop=True
            ),
            "forecasts": self._forecasts(),
        }

    def _table(self, sections: Sequence[tuple[dict[str, str], dict[str, Any]]]) -> pd.DataFrame:
        """Sections of keys and of figures for each model, as rows in the order of the models."""
        return pd.DataFrame(
            {"model": model, **keys, **{name: each[k] for name, each in figures.items()}}
            for k, model in enumerate(self._models)
            for keys, figures in sections
        )

    def _tested(self, groups: range) -> dict[str, Any]:
        test = self._test("absolute_error", groups)
        return self._measures(groups) | {
            "dm_statistic": test["statistic"],
            "dm_p_value": test["p_value"],
        }

    def _measures(self, groups: range, origins: slice = slice(None)) -> dict[str, Floats]:
        """Each (models,). A model that lacks a forecast has no averages, which would flatter it
        if it failed in a crisis. Its ratios are over what it and the benchmark both have."""
        at = (..., origins, slice(groups.start, groups.stop))
        asked, errors = self.asked[at], self._errors[at]
        count = asked.sum() or np.nan

        def mean(values: Floats) -> Floats:
            return values[:, asked].sum(axis=1) / count

        def std_error(errors: Floats) -> Floats:
            # Origins have draws of their own. An origin's groups share theirs, so take the worst.
            return np.linalg.norm(np.where(asked, errors, 0).sum(axis=2), axis=1) / count

        def paired(loss: str) -> tuple[Floats, Floats, Floats]:
            own = self._losses[loss][at]
            both = ~np.isnan(own + own[self._benchmark])
            sums = (np.where(both, x, 0).sum(axis=(1, 2)) for x in (own, own[self._benchmark], 1))
            ours, theirs, pairs = sums
            return ours, theirs, pairs

        rmse, forecast_se = np.sqrt(mean(errors**2)), self.verdicts["forecast_se"][at]
        ours, theirs, pairs = paired("log_score")
        return {
            "mae": mean(np.abs(errors)),
            "mae_se": std_error(forecast_se),
            "rmse": rmse,
            "rmse_se": std_error(np.abs(errors) * forecast_se) / np.where(rmse == 0, 1, rmse),
            "log_score": mean(self.verdicts["log_score"][at]),
            "log_score_se": std_error(self.verdicts["log_score_se"][at]),
            "coverage": mean(self._covered[at]),
            "bias": mean(errors),
            "relative_mae": _ratio(*paired("absolute_error")[:2]),
            "relative_rmse": np.sqrt(_ratio(*paired("squared_error")[:2])),
            "log_score_gain": _ratio(theirs - ours, pairs),
            "median_mae": mean(self._losses["median_error"][at]),
            "crps": mean(self._losses["crps"][at]),
            "relative_median_mae": _ratio(*paired("median_error")[:2]),
            "relative_crps": _ratio(*paired("crps")[:2]),
            "origins": (~np.isnan(errors)).any(axis=2).sum(axis=1),
        }

    def _test(self, loss: str, groups: range) -> dict[str, Any]:
        own = self._losses[loss][..., groups.start : groups.stop]
        differences = own - own[self._benchmark]
        # A static model's errors are the long-run mean's, but for where its optimiser stopped.
        differences[np.isclose(own, own[self._benchmark], rtol=1e-4, atol=0)] = 0.0
        by_origin = _ratio(np.nansum(differences, axis=2), np.sum(~np.isnan(differences), axis=2))
        tests = np.array([diebold_mariano(each, self._schedule.overlap) for each in by_origin])
        origins = np.sum(~np.isnan(by_origin), axis=1)
        return {"origins": origins, "statistic": tests[:, 0], "p_value": tests[:, 1]}

    def _forecasts(self) -> pd.DataFrame:
        schedule = self._schedule
        model, origin, group = at = np.nonzero(~np.isnan(self.verdicts["forecast"]))
        covered = pd.array(self._covered[at], "boolean")
        return pd.DataFrame(
            {
                "model": np.array(self._models)[model],
                "origin": np.array(schedule.labels)[origin],
                **{
                    name: column.to_numpy()[group]
                    for name, column in schedule.groups.labels.items()
                },
                **{name: self.verdicts[name][at] for name in Verdict._fields[:4]},
                "realised": schedule.realised[origin, group],
                "firms": self.firms[origin, group],
                "covered": covered,
                **{
                    name: self.verdicts[name][at]
                    for name in ("log_score", "log_score_se", "median", "pit", "crps")
                },
            }
        )

    def warnings(self) -> list[Notice]:
        schedule, notices = self._schedule, []
        origins, horizon = np.array(schedule.labels), schedule.request.horizon
        if not self.asked[:, 0].all():
            message = (
                f"The origins {listing(origins[~self.asked[:, 0]])} are not scored: the data lacks "
                f"some of the {horizon} periods after them, or of the {horizon} up to them."
            )
            notices.append(Notice("origins_not_scored", message))
        if (gaps := (self.asked[:, :1] & ~self.asked).any(axis=0)).any():
            names = schedule.groups.labels[gaps].agg("=".join, axis=1)
            message = (
                f"{listing(names)} had no firms in some periods, and is scored only at origins "
                "with firms in every period of the horizons before and after."
            )
            notices.append(Notice("groups_not_scored", message))
        for name, errors, spread in zip(
            self._models, self._errors, self.verdicts["log_score_se"], strict=True
        ):
            if (missing := (self.asked & np.isnan(errors)).any(axis=1)).any():
                message = (
                    f"{name} lacks forecasts from {listing(origins[missing])}, so its averages "
                    "are null. Its relative errors and tests use the forecasts that it has."
                )
                notices.append(Notice("forecasts_missing", message))
            if (rough := (self.asked & (spread > _ROUGH)).any(axis=1)).any():
                message = (
                    f"From {listing(origins[rough])}, an outcome lies beyond nearly all the paths "
                    f"of {name}. Its log score there is rough, and most likely too low."
                )
                notices.append(Notice("log_score_rough", message))
        if self.asked[:, 0].sum() < (least := max(4, 2 * schedule.overlap + 2)):
            message = f"Diebold-Mariano tests need {least} scored origins, so there are none."
            notices.append(Notice("too_few_origins", message))
        return notices


def _ratio(above: Floats, below: Floats) -> Floats:
    return above / np.where(below > 0, below, np.nan)
