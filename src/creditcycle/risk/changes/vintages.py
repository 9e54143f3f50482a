"""The data of two revisions, and the mixtures of them that lie between."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from creditcycle.data.panel import with_tables
from creditcycle.data.tables import frames
from creditcycle.design.sample import as_known
from creditcycle.errors import InputError
from creditcycle.model import Fitted
from creditcycle.model.pool import on_other_data

Tables = Mapping[str, pd.DataFrame]


class Vintages:
    """Only the tables and the macro series that the model reads. `corrected` has the values of
    `new` in the places where `old` had any."""

    def __init__(self, before: Fitted, after: Fitted) -> None:
        _check_revisions(before, after)
        self.before, self.after = before, after
        self.old, self.new = _seen(before), _seen(after)
        self.corrected = {
            name: _corrected(name, rows, self.new[name]) for name, rows in self.old.items()
        }

    def model(self, tables: Tables, like: Fitted) -> Fitted:
        """On those tables, at the today of `like`."""
        panel = with_tables(self.after.panel, tables)
        return on_other_data(self.after, panel, like.document.last_period)


def differ(old: pd.DataFrame, new: pd.DataFrame) -> bool:
    if set(old) != set(new):
        return True
    return not old.equals(new) and len(frames.difference(old, new, ["period"]).periods) > 0


def _check_revisions(before: Fitted, after: Fitted) -> None:
    if before.stored.at(after.document.last_period) != after.stored:
        raise InputError(
            "The two models differ in their spec or their estimates. Changes are between a model "
            "and an update of it."
        )
    if before.sample.periods.stop > after.sample.periods.stop:
        raise InputError(
            f"The first model ends in {before.document.last_period}, and the second in "
            f"{after.document.last_period}. Give the earlier one first."
        )


def _seen(fitted: Fitted) -> dict[str, pd.DataFrame]:
    today = fitted.sample.periods[-1]
    panel = as_known(fitted.panel, today)
    tables = {name: panel.frame(name) for name in fitted.design.blocks if name != "macro"}
    if fitted.series:
        macro = panel.frame("macro")[["period", *fitted.series]]
        tables["macro"] = macro.dropna(subset=fitted.series, how="all")
    return {
        name: rows[rows["period"] <= today].reset_index(drop=True) for name, rows in tables.items()
    }


def _corrected(name: str, old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    if name == "macro":
        had = old.set_index("period").reindex(new["period"]).notna().to_numpy()
        values = new.set_index("period")
        rows = pd.DataFrame(np.where(had, values, np.nan), values.index, values.columns)
        rows = rows.dropna(how="all").reset_index()
    else:
        rows = new[_known(name, old, new)].reset_index(drop=True)
    # A model cannot do without a table, so one that was replaced whole changes in a single step.
    return rows if len(rows) else old


def _known(name: str, old: pd.DataFrame, new: pd.DataFrame) -> np.ndarray:  # (new rows,)
    """Whether the old table had the row's observation. That is a cell in a period, with all its
    moves. LGDs are told apart by their `id`, and without one a period's count as one."""
    key = ["id"] if name == "lgd" else [*frames.attributes_of(name, new), "from"]
    key = ["period", *(column for column in key if column in old and column in new)]
    return frames.positions_in(old, new, key) >= 0
