"""Firms that leave default after a probation, and may default again."""

import numpy as np
import pandas as pd

from creditcycle.data.options import DEFAULT_STATE, WITHDRAWN
from creditcycle.data.periods import Frequency


def split_at_cures(actions: pd.DataFrame, months: int, last_day: int) -> tuple[pd.DataFrame, int]:
    """The actions with each firm under a new name from each cure on, and the number of cures.

    A firm is cured once it has been out of default for `months`. It returns on that day, with the
    rating that it then has.
    """
    actions = actions.take(np.lexsort((actions["date"], actions["firm"].array.codes)))
    firm, day = actions["firm"].array.codes.astype(np.int64), actions["date"].to_numpy()
    defaulted, row = (actions["rating"] == DEFAULT_STATE).to_numpy(), np.arange(len(actions))
    opens = np.diff(firm, prepend=-1) != 0
    latest = np.maximum.accumulate(np.where(defaulted | opens, row, 0))
    recovering = defaulted[latest] & ~defaulted
    due = _months_later(day[np.minimum(latest + 1, row)], months)
    following = np.where(np.roll(opens, -1), np.iinfo(np.int32).max, np.roll(day, -1))
    cures = recovering & (day <= due) & (due < following) & (due <= last_day)
    life = np.cumsum(cures)
    life -= life[np.maximum.accumulate(np.where(opens, row, 0))]

    names = actions["firm"].array.categories
    later, place = np.unique(firm[life > 0] << 32 | life[life > 0], return_inverse=True)
    firm[life > 0] = len(names) + place
    # No firm's own name holds a tab.
    names = names.append(pd.Index([f"\t{number}" for number in range(len(later))], "str"))
    actions = actions.assign(
        firm=pd.Categorical.from_codes(firm, names),
        date=np.where(cures, due, day).astype(day.dtype),
    )
    return actions, int(np.sum(cures & (actions["rating"] != WITHDRAWN)))


def _months_later(days: np.ndarray, months: int) -> np.ndarray:
    """The last day of a month stays the last."""
    month = Frequency.MONTHLY.of_days(days)
    start, end = (Frequency.MONTHLY.last_days(month + k) for k in (-1, 0))
    new_start, new_end = (Frequency.MONTHLY.last_days(month + months + k) for k in (-1, 0))
    return np.where(days == end, new_end, np.minimum(new_start + days - start, new_end))
