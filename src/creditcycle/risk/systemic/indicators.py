"""The systemic paper's five indicators (its section 3.3), for any selection of cells."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import ndtr

from creditcycle.errors import InputError, LimitError, Notice, listing
from creditcycle.model import Fitted, Model, fitted_of
from creditcycle.records import Result
from creditcycle.risk.checks import check_pds
from creditcycle.risk.selection import levels_of
from creditcycle.risk.systemic.history import History, HistoryRequest, history_of
from creditcycle.risk.systemic.joint_failure import FIRMS_UNKNOWN, Threshold, at_least

MAX_GROUPS = 100
EXUBERANCE, CRISIS = 0.2, 0.8
DEFAULT_THRESHOLD, DEFAULT_BSI_FIRMS = 0.01, 100

_NO_SRI = Notice(
    "no_factor_loadings",
    "The selection loads on no factor, so sri, regime and variance_shares are null. They measure "
    "where the factors stand, and observed covariates are not factors.",
)
_NO_DEVIATION = Notice(
    "no_frailty_loadings",
    "The selection loads on no frailty or industry factor, so deviation, cbi and warning are null.",
)


class IndicatorRequest(HistoryRequest):
    """The indicators of a selection of cells through time."""

    threshold: Threshold = DEFAULT_THRESHOLD
    """The share of the firms that must at least fail, for `joint_failure`."""
    bsi_firms: Annotated[int, Field(ge=1, le=10**9)] = DEFAULT_BSI_FIRMS
    """The size of the system in `bsi`."""
    by: str | None = None
    """A text attribute such as `region`: rows for each of its levels, with `warning_in_all`."""


def indicators(model: Model, asked: IndicatorRequest) -> Result:
    """Rows of `period`, `failure_rate`, `joint_failure`, `sri`, `regime`, `bsi`, `deviation`, `cbi`
    and `warning`. The details have the latest `variance_shares`."""
    fitted = fitted_of(model)
    history = history_of(fitted, asked.where, asked.estimate)
    levels = levels_of(fitted, fitted.pd_block)
    details: dict[str, Any] = {
        "estimate": history.estimate,
        "threshold": asked.threshold,
        "variance_shares": history.variance_shares or None,
        "attributes": levels,
    }
    if asked.by is None:
        rows = indicator_rows(fitted, history, asked)
    else:
        groups = _groups(fitted, history, asked, asked.by, levels)
        rows = _side_by_side(
            asked.by, {g: indicator_rows(fitted, h, asked) for g, h in groups.items()}
        )
        details["variance_shares_by"] = {g: h.variance_shares or None for g, h in groups.items()}
    known = rows[rows["failure_rate"].notna()]
    warnings = (*history.warnings, *check_pds(fitted, "estimated", asked.where))
    warnings += (FIRMS_UNKNOWN,) * (not history.family.counts_firms)
    warnings += (_NO_SRI,) * bool(known["sri"].isna().any())
    warnings += (_NO_DEVIATION,) * bool(known["deviation"].isna().any())
    roots = [np.array(own.factor_names)[own.unit_roots] for _, _, own in fitted.members]
    if bounded := dict.fromkeys(np.concatenate(roots)):
        message = (
            f"{listing(bounded)} is on its "
            "persistence bound, so its second moment in the sample stands for its variance."
        )
        warnings += (Notice("sample_moments", message),)
    return Result(rows, details, warnings)


def indicator_rows(fitted: Fitted, history: History, asked: IndicatorRequest) -> pd.DataFrame:
    sri, deviation = ndtr(history.cycle), history.deviation
    regime = np.select([sri < EXUBERANCE, sri > CRISIS], ["exuberance", "crisis"], "normal")
    n, p = asked.bsi_firms, np.clip(history.annual_rate, 1e-300, 1 - 1e-16)
    return pd.DataFrame(
        {
            "period": history.periods,
            "exposures": fitted.exposures_shown(history.firms),
            "failure_rate": history.rate,
            "annual_failure_rate": history.annual_rate,
            "joint_failure": at_least(
                history.family,
                asked.threshold,
                history.firms,
                history.annual_rate,
                history.annual_excess,
            ),
            "sri": sri,
            "regime": pd.Series(regime, dtype="str").mask(np.isnan(sri)),
            "bsi": n * p / -np.expm1(n * np.log1p(-p)),
            "deviation": deviation,
            "cbi": np.abs(deviation),
            "warning": pd.arrays.BooleanArray(np.abs(deviation) > 1, np.isnan(deviation)),
        }
    )


def _groups(
    fitted: Fitted, whole: History, asked: IndicatorRequest, by: str, levels: dict[str, list[str]]
) -> dict[str, History]:
    if by not in levels:
        raise InputError(f"by is {by!r}, but the text attributes are: {listing(levels) or 'none'}.")
    held = set(whole.rows[by].unique())
    if len(held) > MAX_GROUPS:
        raise LimitError(f"{by} has {len(held):,} levels, over the limit of {MAX_GROUPS} for `by`.")
    return {
        level: history_of(fitted, {**asked.where, by: (level,)}, asked.estimate)
        for level in levels[by]
        if level in held
    }


def _side_by_side(by: str, groups: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The paper's early warning is a deviation of over one standard deviation in every region."""
    rows = pd.concat(groups, names=[f"cell.{by}", None]).reset_index(level=0)
    rows = rows.sort_values("period", kind="stable", ignore_index=True)
    rows.insert(0, "period", rows.pop("period"))
    flags = rows["warning"].groupby(rows["period"])
    calm = (flags.transform("count") > flags.transform("sum")).to_numpy(bool)
    unknown = (flags.transform("count") < len(groups)).to_numpy(bool)
    return rows.assign(warning_in_all=pd.arrays.BooleanArray(~calm, unknown & ~calm))
