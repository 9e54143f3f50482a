"""Learning from the sample how covariates are made: standardisation, components, contagion."""

from collections.abc import Sequence

import numpy as np

from creditcycle.data import Panel
from creditcycle.data.attributes import attributes
from creditcycle.design.columns import Measure
from creditcycle.design.covariates.contagion import Contagion, counts_by_level, fit_contagion
from creditcycle.design.covariates.observed import Recipe, held, on_calendar
from creditcycle.design.covariates.pca import fit_components
from creditcycle.design.tables import default_counts
from creditcycle.errors import InputError, Notice, listing
from creditcycle.memo import kept
from creditcycle.spec.fields import MacroSpec, Spec
from creditcycle.spec.spec_defaults import MAX_PERIODS

MAX_VAR_ORDER = 2


@kept
def macro_columns(panel: Panel) -> tuple[str, ...]:
    if "macro" not in panel.tables:
        return ()
    return tuple(column for column in panel.frame("macro").columns.tolist() if column != "period")


def choose_series(panel: Panel, spec: Spec, periods: range) -> tuple[tuple[str, ...], list[Notice]]:
    """`macro.series`: the user's, or every series that varies in the sample."""
    named, columns = (spec.macro or MacroSpec()).series, macro_columns(panel)
    if named is not None:
        if unknown := [name for name in named if name not in columns]:
            raise InputError(
                f"macro.series names {listing(unknown)}, but the panel has {listing(columns, 20)}."
            )
        if not named or len(set(named)) < len(named):
            raise InputError("macro.series must name at least one series, and each only once.")
        return named, []
    flat = [s for s in _flat(panel, columns, periods) if f"macro.variance[{s}]" not in spec.fixed]
    if len(flat) == len(columns):
        raise InputError("No macro series varies in the sample.")
    message = f"{listing(flat)} did not vary in the sample, or had no values, and was left out."
    warnings = [Notice("series_dropped", message)] if flat else []
    return tuple(s for s in columns if s not in flat), warnings


def macro_history(panel: Panel, spec: Spec, periods: range) -> range:
    """The periods that the macro series' own behaviour is learnt from."""
    first = (spec.macro or MacroSpec()).first
    if first is None:
        return periods
    if not periods.start - MAX_PERIODS < panel.frequency.parse(first) <= periods.start:
        raise InputError(
            f"macro.from is {first}, but must lie at or before the sample's start, "
            f"{panel.frequency.label(periods.start)}, and within {MAX_PERIODS:,} periods of it."
        )
    return range(panel.frequency.parse(first), periods.stop)


def learn_recipe(panel: Panel, spec: Spec, measures: Sequence[Measure], periods: range) -> Recipe:
    """`measures` are all that the spec's terms use."""
    macro = spec.macro or MacroSpec()
    year = panel.frequency.per_year
    covariates = tuple(dict.fromkeys(m.name for m in measures if m.source == "series"))
    columns = dict.fromkeys(m.name for m in measures if m.source == "contagion")
    modelled = macro.series if macro.components or "macro" in (spec.blocks or ()) else ()
    read = tuple(dict.fromkeys([*(modelled or ()), *covariates]))
    history = macro_history(panel, spec, periods)
    recipe = Recipe(
        standardisation=_standardisation(panel, spec, read, history),
        series=covariates,
        components=None,
        contagion={column: _contagion(panel, spec, column, periods) for column in columns},
        counts_from=spec.pd_from,
        memory=max([MAX_VAR_ORDER, year * bool(columns), *(m.lag for m in measures if m.random)]),
    )
    if macro.max_step and read:
        moves = np.diff(held(recipe.standardised(panel, read, history), year), axis=0)
        # A slower series stands still between its values, which are no moves.
        sizes = np.ma.masked_equal(np.nan_to_num(moves), 0).std(axis=0).filled(0)
        steps = {
            name: macro.max_step * size for name, size in zip(read, sizes, strict=True) if size
        }
        recipe = recipe.model_copy(update={"max_steps": steps})
    if not macro.components or not modelled:
        return recipe
    if flat := _flat(panel, modelled, history):
        raise InputError(f"{listing(flat)} does not vary in the sample, so has no components.")
    values = held(recipe.standardised(panel, modelled, history), year)
    components = fit_components(values, modelled, macro.components)
    return recipe.model_copy(update={"components": components})


def learnt_anew(recipe: Recipe, spec: Spec) -> list[Notice]:
    """For a model with every parameter fixed, which looks like a copy of one fitted elsewhere."""
    moments = {f"macro.{m}[{s}]" for s in recipe.standardisation for m in ("mean", "scale")}
    unfixed = moments - spec.fixed.keys() if (spec.macro or MacroSpec()).standardize else set()
    parts = {
        "the macro series' means and scales": unfixed,
        "the principal components": recipe.components,
        "the contagion regressions": recipe.contagion,
        "the covariates' autoregression": recipe.forecast_variables,
    }
    learnt = [name for name, part in parts.items() if part]
    message = (
        f"Every parameter is fixed, but this sample still decides {listing(learnt)}. If the values "
        "were estimated on another sample, the answers differ from that model's. To carry a model "
        "over whole, update it or export it."
    )
    return [Notice("learnt_from_sample", message)] if learnt else []


def _flat(panel: Panel, series: Sequence[str], periods: range) -> list[str]:
    values = on_calendar(panel, series, periods)
    spread = np.fmax.reduce(values) - np.fmin.reduce(values)
    return [name for name, each in zip(series, spread, strict=True) if not each > 0]


def _standardisation(
    panel: Panel, spec: Spec, series: Sequence[str], periods: range
) -> dict[str, tuple[float, float]]:
    if not series:
        return {}
    standardize = (spec.macro or MacroSpec()).standardize
    flat = _flat(panel, series, periods)
    moments = {}
    for name, values in zip(series, on_calendar(panel, series, periods).T, strict=True):
        mean, scale = spec.fixed.get(f"macro.mean[{name}]"), spec.fixed.get(f"macro.scale[{name}]")
        sample = (0.0, 1.0)
        if standardize and (mean is None or scale is None):
            if name in flat:
                raise InputError(
                    f"The series {name} does not vary in the sample, so cannot be standardised."
                )
            sample = (float(np.nanmean(values)), float(np.nanstd(values, ddof=1)))
        if scale is not None and not scale > 0:
            raise InputError(f"macro.scale[{name}] is fixed at {scale:g}, but must be positive.")
        moments[name] = (sample[0] if mean is None else mean, scale or sample[1])
    return moments


def _contagion(panel: Panel, spec: Spec, column: str, periods: range) -> Contagion:
    if (
        spec.pd_from is None
        or spec.pd_from == "edf"
        or not attributes(panel, spec.pd_from).get(column)
    ):
        raise InputError(
            f"contagion({column}) needs default counts by {column}, from a transitions or "
            "defaults block with that text column."
        )
    year = panel.frequency.per_year
    extended = range(periods.start - year, periods.stop)
    counts = default_counts(panel, spec.pd_from, extended)
    levels = tuple(sorted(counts[column].unique()))
    return fit_contagion(levels, *counts_by_level(counts, column, levels, extended), year)
