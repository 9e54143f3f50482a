"""How each of a backtest's fits went."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from creditcycle.errors import Notice, listing
from creditcycle.records import Record
from creditcycle.validation.backtests.schedule import Schedule

_COLUMNS = ["model", "origin", "status", "log_likelihood", "warnings", "error", "choices"]
_CHOICE = "preset_choice"


class Refit(Record):
    converged: bool = False
    log_likelihood: float | None = None
    warnings: tuple[Notice, ...] = ()
    error: str | None = None

    @property
    def status(self) -> str:
        if self.error is not None:
            return "failed"
        return "converged" if self.converged else "not_converged"


def describe_fits(
    schedule: Schedule,
    refits: Sequence[Sequence[Refit]],  # (origins, specs)
) -> tuple[pd.DataFrame, list[Notice]]:
    """A row a fit, and each spec's warnings once, with the origins that had them."""
    rows, warnings = [], []
    for k, name in enumerate(schedule.request.specs):
        own = {origin: each[k] for origin, each in zip(schedule.labels, refits, strict=True)}
        for origin, refit in own.items():
            codes = list(dict.fromkeys(w.code for w in refit.warnings if w.code != _CHOICE))
            choices = [w.message for w in refit.warnings if w.code == _CHOICE]
            rows.append(
                (name, origin, refit.status, refit.log_likelihood, codes, refit.error, choices)
            )
        warnings += _notices(name, own)
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"log_likelihood": np.float64}), warnings


def _notices(name: str, refits: dict[str, Refit]) -> list[Notice]:
    notices = []
    if failed := [origin for origin, refit in refits.items() if refit.status == "failed"]:
        message = f"{name} failed at {listing(failed)}. At {failed[0]}: {refits[failed[0]].error}"
        notices.append(Notice("fit_failed", message))
    if rough := [origin for origin, refit in refits.items() if refit.status == "not_converged"]:
        message = (
            f"{name} did not converge at {listing(rough)}. Its forecasts from there are scored "
            "like the others, since a user would have had no better."
        )
        notices.append(Notice("fit_not_converged", message))
    messages: dict[str, dict[str, Notice]] = defaultdict(dict)
    for origin, refit in refits.items():
        for warning in refit.warnings:
            messages[warning.code][origin] = warning
    if messages.pop(_CHOICE, None):
        message = f"{name} chose afresh at each origin. The table `fits` has its `choices`."
        notices.append(Notice(_CHOICE, message))
    for code, at in messages.items():
        last = list(at)[-1]
        where = f"at {len(at)} of {len(refits)} origins, last at {last}"
        notices.append(Notice(code, f"{name}, {where}: {at[last].message}", at[last].severity))
    return notices
