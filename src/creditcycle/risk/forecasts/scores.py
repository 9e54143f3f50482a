"""Scores: the PD, LGD and expected loss of each of a request's exposures."""

from itertools import combinations
from math import comb
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainValidator
from scipy import sparse

from creditcycle.data.rows import frame_from, numbered
from creditcycle.data.tapes.portfolio import PortfolioOptions
from creditcycle.errors import LimitError, Notice
from creditcycle.model import Model, fitted_of
from creditcycle.records import Floats, Indices, Result
from creditcycle.risk.attribution import CELL, SOURCES, sources_of_drivers
from creditcycle.risk.chains import NO_LGD
from creditcycle.risk.forecasts.expectations import Expectations, Risks
from creditcycle.risk.forecasts.exposures import Exposure, read_exposures, rows_of
from creditcycle.risk.holdings import Holdings
from creditcycle.risk.monte_carlo import Figure, ratio
from creditcycle.risk.path_cache import Futures
from creditcycle.risk.requests import MAX_ROWS, Horizon, Simulation
from creditcycle.risk.stress import assess

_PAIRS_AT_ONCE = 8192

_MACRO_WITHIN_FACTOR = Notice(
    "macro_within_factor",
    "In this model the macro series act through a factor, so the explanation counts their part "
    "with that factor's, and a `macro` of 0 does not mean that they do not matter. The signal's "
    "sources tell the two apart.",
)


class ScoreRequest(Simulation):
    """The PD, LGD and expected loss of up to 100,000 exposures."""

    exposures: Annotated[Any, PlainValidator(rows_of, json_schema_input_type=list[Exposure])]
    """Rows with `ead` and the model's attributes, such as `rating`. The library also takes a file,
    a data frame or a `Portfolio`."""
    exposure_options: PortfolioOptions | None = None
    """How to read the exposures, as for a portfolio."""
    horizon: Horizon | None = None
    """In periods. By default, one year. An exposure is at risk only until its `maturity`."""
    term_structure: bool = False
    """Also give the cumulative figures at every horizon up to `horizon`."""
    explain: bool = False
    """Also split each PD into its through-the-cycle level and what each source adds."""


def scores(model: Model, asked: ScoreRequest) -> Result:
    """Rows of `id`, `pd`, `lgd` and `expected_loss` in money, in the order of the `exposures`."""
    fitted = fitted_of(model)
    year = fitted.design.frequency.per_year
    horizon = asked.horizon or year
    ids, exposures = read_exposures(
        fitted, asked.exposures, asked.exposure_options, needs_lgd=False
    )
    if asked.term_structure and len(ids) * horizon > MAX_ROWS:
        raise LimitError(
            f"The term structures of {len(ids):,} exposures over {horizon} periods are over the "
            f"limit of {MAX_ROWS:,} rows."
        )
    steps = np.minimum(exposures.at_risk, horizon)
    futures = Futures(fitted, asked, horizon)
    assessment = assess(fitted, asked, horizon, exposures.placement.cells)

    # Steps are told apart only where some figure ends.
    ends = np.arange(horizon + 1)
    if not asked.term_structure:
        lengths = steps[numbered(steps)[1]]
        ends = np.unique([0, horizon, *np.floor(lengths), *np.ceil(lengths)]).astype(int)
    bucket = np.searchsorted(ends, np.arange(1, horizon + 1)).astype("i4") - 1
    risks = Risks(exposures.placement)
    found, reached = risks.expect(futures, bucket), np.interp(steps, ends, range(len(ends)))
    has_lgd = "lgd" in fitted.design.blocks
    pairs = _Pairs(risks.of_row, reached)
    rows = {"id": ids, **_columns(found, pairs, exposures, slice(None), has_lgd)}
    if asked.explain:
        for name, parts in _explanation(risks, futures, bucket, pairs).items():
            whole = name == "explanation.through_the_cycle"
            rows[name] = np.where(exposures.defaulted, whole, parts)
    details = {"horizon": horizon, "period": futures.labels([horizon])[0], **futures.details}
    if asked.term_structure:
        row, step = np.divmod(np.arange(len(steps) * horizon), horizon)
        pairs = _Pairs(risks.of_row[row], np.minimum(step + 1, steps[row]))
        details["term_structure"] = _frame(
            {
                "id": ids[row],
                "horizon": step + 1,
                "period": pd.array(futures.labels(ends[1:]), "str")[step],
                **_columns(found, pairs, exposures, row, has_lgd),
            }
        )
    warnings = (*exposures.warnings, *futures.warnings, *found.warnings)
    if not has_lgd and np.isnan(exposures.lgd).any():
        warnings += (NO_LGD,)
    if asked.explain and any(member.fitted.design.factor_columns for member in fitted.members):
        warnings += (_MACRO_WITHIN_FACTOR,)
    return Result(_frame(rows), details | assessment.details, (*warnings, *assessment.warnings))


def _frame(columns: dict[str, Any]) -> pd.DataFrame:
    """Ids stay as they came, text or numbers."""
    own = columns | {"id": columns["id"].copy()}  # the exposures' array may be the caller's
    return frame_from(own, pd.RangeIndex(len(own["id"])), "str")


class _Pairs:
    """The distinct pairs of a risk and the number of buckets that it is at risk for. A part of a
    bucket is a part of one period, and has that part of its chance of default."""

    def __init__(self, risk: np.ndarray, buckets: Floats) -> None:
        self.of_row, example = numbered(risk, buckets)
        self._risk, self._buckets = risk[example], buckets[example]
        self.parts = [slice(k, k + _PAIRS_AT_ONCE) for k in range(0, len(example), _PAIRS_AT_ONCE)]

    def weights(self, found: Expectations, part: slice) -> sparse.csr_array:
        """They take `_cumulative` values to (pairs, batches)."""
        own, width = found.weights[self._risk[part]], found.defaults.shape[1] + 1
        begun, whole = np.modf(np.repeat(self._buckets[part], np.diff(own.indptr)))
        before = own.indices * width + whole.astype(np.intp)
        places = np.column_stack([before, before + (begun > 0)]).ravel()
        shares = (own.data[:, None] * np.column_stack([1 - begun, begun])).ravel()
        return sparse.csr_array(
            (shares, places, 2 * own.indptr), (own.shape[0], own.shape[1] * width)
        )

    def for_rows(self, parts: list[Figure]) -> Figure:
        return Figure(*(np.concatenate(each)[self.of_row] for each in zip(*parts, strict=True)))


def _cumulative(values: Floats) -> Floats:  # (nodes, buckets, batches) -> (..., batches)
    totals = np.zeros((len(values), values.shape[1] + 1, values.shape[2]))
    np.cumsum(values, axis=1, out=totals[:, 1:])
    return totals.reshape(-1, values.shape[2])


def _columns(
    found: Expectations,
    pairs: _Pairs,
    exposures: Holdings,
    row: slice | np.ndarray,  # the exposure behind each row of the answer
    has_lgd: bool,
) -> dict[str, Floats]:
    defaults, losses = _cumulative(found.defaults), _cumulative(found.losses)
    pds, lgds, rates = [], [], []
    for part in pairs.parts:
        weights = pairs.weights(found, part)
        failed, lost = weights @ defaults, weights @ losses
        mean, se = Figure.of_batches(failed, found.groups)
        pds.append(Figure(np.clip(mean, 0, 1), se))
        lgds.append(Figure.of_batches(ratio(lost, failed), found.groups))
        rates.append(Figure.of_batches(lost, found.groups))
    pd_rows, lgd, rate = (pairs.for_rows(each) for each in (pds, lgds, rates))
    if (defaulted := exposures.defaulted[row]).any():
        pd_rows = Figure(*np.where(defaulted, [[1.0], [0.0]], pd_rows))
        rate = Figure(*np.where(defaulted, lgd, rate))
    own, amounts = exposures.lgd[row], exposures.amounts[row]
    is_own = ~np.isnan(own) | (not has_lgd)
    loss = (amounts * np.where(is_own, own * p, r) for p, r in zip(pd_rows, rate, strict=True))
    return {
        **pd_rows.named("pd"),
        **Figure(np.where(is_own, own, lgd.value), np.where(is_own, 0 * own, lgd.se)).named("lgd"),
        **Figure(*loss).named("expected_loss"),
    }


def _explanation(risks: Risks, futures: Futures, bucket: Indices, pairs: _Pairs) -> dict[str, Any]:
    """The through-the-cycle PD has every driver anywhere in its cycle. A source adds what changes
    when its drivers take today's outlook instead, averaged over the orders in which the sources
    can do so (Shapley's value). So the parts add up to the PD exactly."""
    members = [member.fitted for member in futures.fitted.members]
    sources = {source for own in members for source in sources_of_drivers(own.design, own.drivers)}
    present = [source for source in (*SOURCES, CELL) if source in sources]
    count = len(present)
    shares: dict[str, Floats] = {}
    for size in range(count + 1):
        for live in combinations(present, size):
            averaged = tuple(source for source in present if source not in live)
            found = risks.expect(futures, bucket, averaged=averaged, passes=2**count)
            totals = _cumulative(found.defaults)
            shares.setdefault("through_the_cycle", totals)
            for source in present:
                others = size - (source in live)
                weight = (1 if source in live else -1) / (count * comb(count - 1, others))
                shares[source] = shares.get(source, 0.0) + weight * totals
    weights = [pairs.weights(found, part) for part in pairs.parts]
    nothing = Figure(*np.zeros((2, len(pairs.of_row))))
    figures = dict.fromkeys(("through_the_cycle", *SOURCES), nothing)
    for name, totals in shares.items():
        parts = [Figure.of_batches(each @ totals, futures.groups) for each in weights]
        figures[name] = pairs.for_rows(parts)
    return {f"explanation.{name}": figure.value for name, figure in figures.items()} | {
        f"explanation_se.{name}": figure.se for name, figure in figures.items()
    }
