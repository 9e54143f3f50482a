"""From one revision to the next, one source at a time.

Each step changes one thing in the data, and the model is filtered and simulated again on the same
random numbers. A source's change is the move over its step, so the changes add up, and what two
sources do only together counts for the later one. The order is: corrections; time, in which the
macro series come in as expected; their surprises; each block's new rows, first those behind the
PDs; and the mix of firms.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from creditcycle.errors import LimitError, Notice, listing
from creditcycle.model import Fitted, Model, fitted_of
from creditcycle.records import Floats, Result
from creditcycle.risk.changes.figures import INDICATORS, NUDGE, ChangeRequest, Figures, Gauge
from creditcycle.risk.changes.news import MacroNews
from creditcycle.risk.changes.vintages import Vintages, differ
from creditcycle.risk.checks import check_pds
from creditcycle.risk.monte_carlo import Figure
from creditcycle.risk.requests import MAX_ROWS

_OFFSETTING = 0.01  # a joint move under this share of the largest trial's is too small for a slope
_NOTHING = Notice("nothing_changed", "The two revisions have the same today and the same data.")
_NEWS_COLUMNS = ["series", "period", "expected", "value"]


class Source(NamedTuple):
    kind: str
    name: str


def changes(before: Model, after: Model, asked: ChangeRequest) -> Result:
    """Rows of `figure`, `cell`, `source`, `kind`, `change` and `change_se`. The details have the
    `totals`, and the macro series' `news`."""
    vintages = Vintages(fitted_of(before), fitted_of(after))
    gauge = Gauge(vintages.after, asked)
    walk = _Walk(vintages, gauge)
    # A model's only cell, which has no attributes, is all the firms.
    cells = [] if gauge.cells.columns.empty else gauge.cells.to_dict("records")
    figures = [*INDICATORS, *["pd"] * (1 + len(cells))]
    totals = pd.DataFrame(
        {
            "figure": figures,
            "cell": [{} for _ in range(len(INDICATORS) + 1)] + cells,
            "before": walk.first.values[: len(figures), 0],
            "after": walk.now.values[: len(figures), 0],
        }
    )
    known = np.flatnonzero(totals[["before", "after"]].notna().all(axis=1))
    parts = np.stack(list(walk.parts.values()), axis=1)[known]  # (figures, sources, columns)
    errors = Figure.of_batches((parts[..., 1:] - parts[..., :1]) / NUDGE, gauge.futures.groups).se
    rows = totals.loc[known.repeat(len(walk.parts)), ["figure", "cell"]].assign(
        source=[source.name for source in walk.parts] * len(known),
        kind=[source.kind for source in walk.parts] * len(known),
        change=parts[..., 0].ravel() + 0.0,
        change_se=errors.ravel(),
    )
    details = {
        "from_period": before.last_period,
        "horizon": gauge.horizon,
        "threshold": asked.threshold,
        **gauge.futures.details,
        "totals": totals,
        "news": walk.news.rows() if walk.news else pd.DataFrame(columns=_NEWS_COLUMNS),
    }
    warnings = (*gauge.futures.warnings, *check_pds(vintages.after, asked.parameters, asked.where))
    warnings += _nulls(totals, walk.skipped[: len(totals)]) + (_NOTHING,) * (not walk.moved)
    return Result(rows.reset_index(drop=True), details, tuple(dict.fromkeys(warnings)))


class _Walk:
    """A step that changes nothing is not taken, so its source gets exactly zero."""

    def __init__(self, vintages: Vintages, gauge: Gauge) -> None:
        self._vintages, self._gauge = vintages, gauge
        before, after, new = vintages.before, vintages.after, vintages.new
        self.news = MacroNews(vintages) if after.series else None
        self._trials = self.news.trials() if self.news else (np.empty((0, 0)),) * 2
        # A small block alone would move a score-driven factor as far as all the blocks together.
        credit = sorted((name for name in new if name != "macro"), key=after.pd_block.__ne__)
        if (count := len(gauge.cells) * (len(after.series) + len(credit) + 4)) > MAX_ROWS:
            raise LimitError(
                f"{count:,} rows are over the limit of {MAX_ROWS:,}. Select cells with `where`."
            )
        gauge.check_cost(len(self._trials[0]) + len(credit) + 4)

        # The steps that are still to come. The last one ends at `after` itself.
        is_later = before.sample.periods.stop < after.sample.periods.stop
        self._left = {name for name in new if differ(vintages.corrected[name], new[name])}
        self._left |= {"time"} if is_later else set()
        if any(differ(vintages.old[name], vintages.corrected[name]) for name in new):
            self._left.add("corrections")
        self.moved, self._has_new_firms = bool(self._left), after.pd_block in self._left

        (self.first,) = gauge.of(before, before, exact=True)
        self.now = self._final = self.first
        self.parts: dict[Source, Floats] = {}
        self.skipped = np.zeros(len(self.first.values), bool)
        self._tables, self._firms = dict(vintages.corrected), before
        self._step(Source("corrections", "corrections"), "corrections", before, own_firms=True)
        if self.news:
            self._tables["macro"] = self.news.table(0.0)
        self._step(Source("time", "time"), "time", after, own_firms=True)
        if self.news:
            self._surprises(self.news, is_later)
        for name in credit:
            self._tables[name] = new[name]
            self._step(Source("block", name), name, after)
        self.parts[Source("exposures", "exposures")] = self._move_to(self._final)
        self.now = self._final

    def _step(self, source: Source, step: str, like: Fitted, *, own_firms: bool = False) -> None:
        self.parts[source] = self._move_to(self._figures(step, like, own_firms))

    def _figures(self, step: str, like: Fitted, own_firms: bool) -> Figures:
        if step not in self._left:
            return self.now
        self._left.remove(step)
        after = self._vintages.after
        fitted = self._vintages.model(self._tables, like) if self._left else after
        self._firms = fitted if own_firms else self._firms
        if self._left:
            return self._gauge.of(fitted, self._firms)[0]
        populations = [self._firms, after] if self._has_new_firms else [after]
        found = self._gauge.of(after, *populations, exact=True)
        self._final = found[-1]
        return found[0]

    def _move_to(self, figures: Figures) -> Floats:
        """A figure that does not exist after a step keeps its value, and moves in a later one."""
        missing = np.isnan(figures.values)
        self.skipped |= missing[:, 0]
        old = self.now
        self.now = Figures(*(np.where(missing, *pair) for pair in zip(old, figures, strict=True)))
        return self.now.values - old.values

    def _surprises(self, news: MacroNews, is_later: bool) -> None:
        """No series comes before another. Each has its effect on the figure's signal with the
        others as expected, and the figure's move is shared in proportion to those effects."""
        after, (shares, weights) = self._vintages.after, self._trials

        def tried(table: pd.DataFrame) -> Figures:
            fitted = self._vintages.model(self._tables | {"macro": table}, after)
            return self._gauge.of(fitted, self._firms)[0]

        several = news.has_news.sum() > 1
        start = self.now if is_later or not several else tried(news.table(0.0))
        trials = [tried(news.table(each)) for each in shares] if several else []
        self._tables["macro"] = self._vintages.new["macro"]
        move = self._move_to(self._figures("macro", after, own_firms=False))
        parts = np.multiply.outer(news.has_news, move) * (not several)
        if trials:
            values, signals = np.stack([*trials, self.now], axis=1) - np.array(start)[:, None]
            parts = np.tensordot(weights, signals[:-1], 1) * _slopes(values, signals)
            parts = np.nan_to_num(parts)
        for name, part in zip(after.series, parts, strict=True):
            self.parts[Source("series", name)] = part
        if len(parts) > 1:
            self.parts[Source("remainder", "remainder")] = move - parts.sum(axis=0)


def _slopes(values: Floats, signals: Floats) -> Floats:  # (trials + 1, figures, columns)
    """Of each figure in its signal, over the move that all the series make, which comes last."""
    sizes = np.nan_to_num(np.abs(signals[..., :1]))
    sizes[-1] /= _OFFSETTING
    rise, run = (np.take_along_axis(x, sizes.argmax(axis=0)[None], 0)[0] for x in (values, signals))
    return np.divide(rise, run, out=np.zeros_like(rise), where=run != 0)


def _nulls(totals: pd.DataFrame, skipped: np.ndarray) -> tuple[Notice, ...]:
    null = totals[["before", "after"]].isna().any(axis=1)
    notices = []
    if null.any():
        message = (
            f"These figures are null in one revision or both, so they have no changes: "
            f"{listing(totals['figure'][null].unique())}."
        )
        notices.append(Notice("figures_not_split", message))
    if (skipped & ~null).any():
        message = (
            "After some step these figures lack a covariate, so that step's change counts for a "
            f"later source: {listing(totals['figure'][skipped & ~null].unique())}."
        )
        notices.append(Notice("sources_merged", message))
    return tuple(notices)
