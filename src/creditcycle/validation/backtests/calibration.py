"""Calibration by grade: are the PDs too low? Small p-values say so.

The Jeffreys test takes defaults to be independent, and so rejects a right PD too often when they
share a factor. The test beside it places the defaults in the model's own predictive distribution.
Rates and EDFs count no firms, so they have only that one.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from creditcycle.validation.backtests.schedule import Schedule
from creditcycle.validation.backtests.scoring import Scores
from creditcycle.validation.groups import ALL
from creditcycle.validation.statistics import jeffreys, normal_scores


def calibration(schedule: Schedule, scores: Scores) -> dict[str, pd.DataFrame]:
    """For each spec, each grade and all firms together: at each origin, and over the origins."""
    labels, specs = schedule.groups.labels, len(schedule.request.specs)
    graded = (labels["by"] == "rating").to_numpy() | (labels.index == 0)
    tails = np.where(scores.asked & graded, scores.verdicts["p_value"][:specs], np.nan)
    model, group, origin = np.nonzero(~np.isnan(tails.swapaxes(1, 2)))
    each = pd.DataFrame(
        {
            "model": np.array(schedule.request.models)[model],
            "grade": np.where(group, labels["group"].to_numpy()[group], ALL),
            "origin": np.array(schedule.labels)[origin],
            "firms": scores.firms[origin, group] if schedule.counted else 1.0,
            "defaults": (scores.counts if schedule.counted else schedule.realised)[origin, group],
            "pd": scores.verdicts["forecast"][model, origin, group],
        }
    )
    tail = tails[model, origin, group]

    # A default counts once only if the horizons do not overlap. The tails of a right model are then
    # independent and uniform, so the sum of their normal scores is normal.
    apart = each.assign(expected=each["firms"] * each["pd"], score=normal_scores(tail), origins=1)
    apart = apart[origin % (schedule.overlap + 1) == 0]
    sums = apart.drop(columns=["origin", "pd"]).groupby(["model", "grade"], sort=False).sum()
    pooled = sums[["origins", "firms", "defaults"]].assign(pd=sums["expected"] / sums["firms"])
    combined = ndtr(sums["score"] / np.sqrt(sums["origins"])).to_numpy()
    return {
        "calibration": _tested(pooled.reset_index(), combined, schedule.counted),
        "calibration_by_origin": _tested(each, tail, schedule.counted),
    }


def _tested(rows: pd.DataFrame, tails: np.ndarray, counted: bool) -> pd.DataFrame:
    rows = rows.assign(
        default_rate=rows["defaults"] / rows["firms"],
        jeffreys_p_value=jeffreys(rows["defaults"], rows["firms"], rows["pd"]),
        factor_p_value=tails,
    )
    return rows if counted else rows.assign(firms=np.nan, defaults=np.nan, jeffreys_p_value=np.nan)
