"""Resolving a spec against a panel, once, into a design. Impossible specs are refused here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from scipy import sparse

from creditcycle.data import Panel
from creditcycle.data.attributes import attributes, cell_table
from creditcycle.design.anchors import Anchors, find_anchors
from creditcycle.design.columns import BlockDesign, Column, Level
from creditcycle.design.covariates.covariate_fit import (
    choose_series,
    learn_recipe,
    learnt_anew,
    macro_columns,
)
from creditcycle.design.covariates.observed import Recipe, observe_covariates
from creditcycle.design.design import Design
from creditcycle.design.deviations import cells_of, parameters_of
from creditcycle.design.engine_traits import EngineTraits
from creditcycle.design.parameters import Parameter, same_name, with_fixed
from creditcycle.design.sample import for_estimation, read_block, with_covariates
from creditcycle.design.shapes import cutoff_names, shape_names
from creditcycle.design.signs import check_signs, loading_signs, macro_signs
from creditcycle.design.tables import SHAPED_BY, Observed, group_in, groups_of, sized_cells
from creditcycle.design.terms.design_matrix import Evaluator, Setting
from creditcycle.design.terms.expansion import Vocabulary, expand, spanned
from creditcycle.design.terms.factor_terms import factor_columns, factor_parameters
from creditcycle.errors import InputError, LimitError, Notice, listing
from creditcycle.families.rate import Rate
from creditcycle.spec.fields import BLOCKS, MAX_PARAMETERS, MacroSpec, Spec, factors_of, family_of
from creditcycle.spec.spec_defaults import with_defaults

_NO_DATA = "no row of the sample has it"
_SPANNED = "the terms before it already span it"
SHOCKS_AS_NOISE = Notice(
    "shocks_as_noise",
    "Under the score-driven engine, whatever a period's rates do that the factors did not foresee "
    "counts as noise, which does not reach obligors. Bands and loss tails are then too narrow. "
    "The state-space engine and the preset tell the two apart.",
)


@dataclass(frozen=True)
class _Resolved:
    layout: BlockDesign
    observed: Observed
    dropped: dict[str, str]  # a column's name -> why


def resolve(panel: Panel, given: Spec, engine: EngineTraits) -> Design:
    spec = with_defaults(panel, given, engine.defaults)
    blocks: tuple[str, ...] = spec.blocks or ()
    factors = factors_of(spec)
    first, last = (panel.frequency.parse(str(end)) for end in (spec.sample.first, spec.sample.to))
    panel, periods = for_estimation(panel, spec), range(first, last + 1)
    if missing := [block for block in blocks if block not in panel.tables]:
        raise InputError(f"The sample has no {listing(missing)} data. Leave it out of blocks.")
    warnings = _unused_settings(given, blocks)
    macro = spec.macro or MacroSpec()
    if "macro" in blocks or macro.components:
        series, notices = choose_series(panel, spec, periods)
        spec = spec.model_copy(update={"macro": macro.model_copy(update={"series": series})})
        warnings += notices

    words = {block: _vocabulary(panel, spec, block) for block in blocks}
    columns = {block: expand(_terms(spec, block), words[block]) for block in blocks}
    warnings += _empty_terms(given, words)
    check_signs(spec, macro_columns(panel))
    macro_words = replace(words[blocks[-1]], levels={}, numeric=())
    moving = factor_columns(spec, macro_words)
    every = [*columns.values(), *(each.drives + each.shifts for each in moving.values())]
    measures = [m for each in every for column in each for m in column.measures]
    recipe = learn_recipe(panel, spec, measures, periods)
    if "factors" not in given.model_fields_set:
        warnings.append(_static(recipe))
    setting = Setting(panel, periods, observe_covariates(panel, recipe, periods))
    resolved = {b: _supported(setting, spec, recipe, b, each) for b, each in columns.items()}
    anchors = find_anchors(
        spec,
        factors,
        {block: each.layout.columns for block, each in resolved.items()},
        {block: each.observed for block, each in resolved.items()},
        panel.ratings,
    )
    filled = {b: spec.block(b).model_copy(update={"anchors": anchors.chosen[b]}) for b in blocks}
    if recipe.series:
        filled.setdefault("macro", spec.block("macro"))
    spec = spec.model_copy(update=filled)

    dropped = {name: why for each in resolved.values() for name, why in each.dropped.items()}
    parameters = with_fixed(
        _parameters(panel, spec, recipe, resolved, anchors, engine)
        + factor_parameters(spec, moving),
        spec.fixed,
        dropped,
        engine.allows_unit_root,
        cutoff_names(spec, panel.ratings),
    )
    if (count := sum(p.fixed is None for p in parameters)) > MAX_PARAMETERS:
        raise LimitError(
            f"The model has {count:,} free parameters; the limit is {MAX_PARAMETERS:,}."
        )
    if not count:
        warnings += learnt_anew(recipe, spec)
    for why in (_SPANNED, _NO_DATA):
        if names := [name for name in dropped if dropped[name] == why]:
            warnings.append(Notice("terms_dropped", f"Dropped {listing(names, 30)}: {why}."))
    if engine.follows_observations and factors and isinstance(family_of(spec, "defaults"), Rate):
        warnings += [SHOCKS_AS_NOISE] * (spec.pd_from == "defaults")
    if "transitions" in resolved:
        warnings += _unheld_ratings(panel, spec, resolved["transitions"].observed)
    return Design(
        spec=spec,
        frequency=panel.frequency,
        ratings=panel.ratings,
        factors=factors,
        blocks={block: each.layout for block, each in resolved.items()},
        recipe=recipe,
        parameters=parameters,
        warnings=tuple(warnings),
        factor_columns=moving,
    )


def _static(recipe: Recipe) -> Notice:
    if recipe.forecast_variables or recipe.contagion:
        return Notice("static_model", "The spec has no factors: only covariates move PDs.", "info")
    message = "The spec has no factors, so the model is static: it has no credit cycle."
    return Notice("static_model", message)


def _unused_settings(spec: Spec, blocks: Sequence[str]) -> list[Notice]:
    warnings = []
    settings = {block: spec.block(block) for block in BLOCKS if block not in blocks}
    if unused := [block for block, each in settings.items() if each.terms or each.anchors]:
        message = f"The terms and anchors of {listing(unused)} are unused: it is not in blocks."
        warnings.append(Notice("settings_unused", message))
    return warnings


def _empty_terms(spec: Spec, words: Mapping[str, Vocabulary]) -> list[Notice]:
    """`industry` is a valid term with no such column or factor, but may not be what was meant."""
    empty = [
        f"{block}[{term}]"
        for block in words
        for term in spec.block(block).terms or ()
        if not expand([term], words[block])
    ]
    message = f"Dropped {listing(empty, 30)}: the spec has no factor of the kind that it names."
    return [Notice("terms_dropped", message)] if empty else []


def _terms(spec: Spec, block: str) -> tuple[str, ...]:
    intercepts = ("series",) if block == "macro" and spec.macro and spec.macro.intercepts else ()
    return (*intercepts, *(spec.block(block).terms or ()))


def _vocabulary(panel: Panel, spec: Spec, block: str) -> Vocabulary:
    macro, kinds = spec.macro or MacroSpec(), attributes(panel, block)
    if block == "macro":
        levels = {"series": macro.series or ()}
    else:
        table = cell_table(panel, block)
        # Levels that come after the sample are named too, and then dropped for want of data.
        levels = {
            a: _ordered(panel, a, table[a].unique().tolist()) for a, text in kinds.items() if text
        }
        if "rating" in levels and panel.ratings:
            levels["rating"] = panel.ratings
    return Vocabulary(
        block=block,
        frequency=panel.frequency,
        levels=levels,
        numeric=tuple(a for a, text in kinds.items() if not text),
        series=() if block == "macro" else macro_columns(panel),
        components=0 if block == "macro" else macro.components,
        factors=factors_of(spec),
    )


def _ordered(panel: Panel, column: str, levels: Sequence[str]) -> tuple[str, ...]:
    on_scale = [r for r in panel.ratings if r in levels] if column == "rating" else []
    return (*on_scale, *sorted(set(levels) - set(on_scale)))


def _supported(
    setting: Setting, spec: Spec, recipe: Recipe, block: str, columns: list[Column]
) -> _Resolved:
    """Keep the columns that add something on the sample's rows, or that the user has fixed."""
    panel, kinds = setting.panel, attributes(setting.panel, block)
    deviations = spec.block(block).deviations
    by = spec.block(block).precision_by
    used = _used(block, columns, kinds, [*((deviations and deviations.by) or ()), by or ""])
    observed = read_block(setting, spec, recipe, block, used)
    observed, matrix = with_covariates(setting, block, tuple(columns), observed)
    if not len(observed.rows):
        why = "".join(f" {warning.message}" for warning in observed.warnings)
        raise InputError(f"The sample has no usable {block} data. Leave it out of blocks.{why}")

    fixed = set(map(same_name, spec.fixed))
    ratings = panel.ratings if block == "transitions" else ()
    cutoffs = [Column(name="", levels=(Level(column="rating", level=r),)) for r in ratings]
    # The cut-offs come before every term, as an intercept for each rating.
    stacked = sparse.hstack([Evaluator(setting, block, observed.rows).matrix(cutoffs), matrix])
    dropped = _dropped([*cutoffs, *columns], stacked, {"", *fixed})
    kept = tuple(column for column in columns if column.name not in dropped)
    named = {level for c in kept if same_name(c.name) in fixed for level in c.levels}
    levels = {
        a: _ordered(
            panel,
            a,
            [*observed.rows[a].unique().tolist(), *(n.level for n in named if n.column == a)],
        )
        for a in used
        if kinds[a]
    }
    if block in ("macro", "transitions"):
        every = panel.ratings if block == "transitions" else spec.macro and spec.macro.series
        levels[SHAPED_BY[block]] = every or ()
    unseen = [c for c in columns if c.dummy and not c.dated and dropped.get(c.name) == _NO_DATA]
    family = family_of(spec, block)
    sized = sized_cells(panel, observed.rows) if isinstance(family, Rate) else ()
    if by and block == "defaults":
        sized = tuple((Level(column=by, level=level),) for level in levels[by])
    layout = BlockDesign(
        columns=kept,
        levels=levels,
        numeric=tuple(a for a in used if not kinds[a]),
        unseen=() if block == "transitions" else tuple(c for c in unseen if len(c.levels) > 1),
        cells=cells_of(block, deviations, levels) if deviations else (),
        sized=sized,
    )
    return _Resolved(layout, observed, dropped)


def _dropped(columns: Sequence[Column], matrix: sparse.csc_array, keep: set[str]) -> dict[str, str]:
    """Columns compete only with those of the same factor."""
    dropped = {}
    for factor in dict.fromkeys(column.factor for column in columns):
        own = [k for k, column in enumerate(columns) if column.factor == factor]
        for k in (own[each] for each in spanned(matrix[:, own])):
            if same_name(columns[k].name) not in keep:
                dropped[columns[k].name] = _SPANNED if matrix[:, [k]].nnz else _NO_DATA
    return dropped


def _used(
    block: str, columns: Sequence[Column], kinds: Mapping[str, bool], by: Sequence[str]
) -> tuple[str, ...]:
    """The attributes that a cell must have for its signal and shape to be known."""
    measures = [measure for column in columns for measure in column.measures]
    names = {*by, *(level.column for column in columns for level in column.levels)}
    names |= {m.name for m in measures if m.source in ("column", "contagion")}
    lagged = any(m.source == "column" and m.lag for m in measures)
    return tuple(
        a for a in kinds if a in names or a == SHAPED_BY.get(block) or (lagged and kinds[a])
    )


def _parameters(
    panel: Panel,
    spec: Spec,
    recipe: Recipe,
    blocks: Mapping[str, _Resolved],
    anchors: Anchors,
    engine: EngineTraits,
) -> list[Parameter]:
    parameters = engine.dynamics(spec)
    held = dict.fromkeys(anchors.leading.values(), engine.anchor)
    if "fixed" not in engine.anchor:
        columns = {block: each.layout.columns for block, each in blocks.items()}
        held |= loading_signs(spec, factors_of(spec), columns)
    held |= {name: {"fixed": 0.0} for name in anchors.zeros}
    for block, resolved in blocks.items():
        held |= macro_signs(spec, resolved.layout.columns)
        for column in resolved.layout.columns:
            role = "loading" if column.factor else "offset"
            fields = {"name": column.name, "role": role, "owner": column.factor or ""}
            parameters.append(Parameter.of({**fields, **held.get(column.name, {})}))
        parameters += _shapes(panel, spec, block, resolved)
        if deviations := spec.block(block).deviations:
            parameters += parameters_of(block, deviations, resolved.layout.cells)
    if "macro" in blocks and (spec.macro or MacroSpec()).distribution == "student_t":
        parameters.append(Parameter(name="macro.dof", role="dof", lower=2.1, upper=1_000))
    for series, moments in recipe.standardisation.items():
        parameters += [
            Parameter(name=f"macro.{moment}[{series}]", role="standardisation", fixed=value)
            for moment, value in zip(("mean", "scale"), moments, strict=True)
        ]
    return parameters


def _shapes(panel: Panel, spec: Spec, block: str, resolved: _Resolved) -> list[Parameter]:
    family, observed = family_of(spec, block), resolved.observed
    groups, group = (
        groups_of(block, resolved.layout),
        group_in(block, resolved.layout, observed.rows),
    )
    names = [name for own in shape_names(spec, block, groups, panel.ratings) for name in own]
    fields = family.shape_fields(observed.data, group, groups)
    by_name = dict(zip(names, fields, strict=True))  # groups may share a parameter
    return [Parameter(name=name, **own) for name, own in by_name.items()]


def _unheld_ratings(panel: Panel, spec: Spec, observed: Observed) -> list[Notice]:
    held, names = set(observed.rows["rating"]), cutoff_names(spec, panel.ratings)
    unheld = [
        rating
        for rating, own in zip(panel.ratings, names, strict=True)
        if rating not in held and not set(own) <= set(spec.fixed)
    ]
    shared = spec.transitions.shared if spec.transitions else ()
    if sharing := [rating for rating in unheld if any(rating in each.ratings for each in shared)]:
        raise InputError(f"transitions.shared names {listing(sharing)}, which nobody was rated.")
    message = (
        f"Nobody was rated {listing(unheld)} in the sample, so the data cannot estimate moves from "
        "there. The cut-offs are held at those of the nearest rating with data, and do not follow "
        "the factors."
    )
    return [Notice("rating_unobserved", message)] if unheld else []
