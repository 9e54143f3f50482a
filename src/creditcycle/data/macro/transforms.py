"""The recipe of each new macro series, from the options and from its file."""

from collections import Counter
from collections.abc import Mapping

from creditcycle.data import limits
from creditcycle.data.builder import PanelBuilder
from creditcycle.data.macro.observations import Observations
from creditcycle.data.macro.recipes import FRED_CODES
from creditcycle.data.macro.updates import spacing_of
from creditcycle.data.options import Series
from creditcycle.data.tables.cells import table_refusal
from creditcycle.errors import listing

_ASSUMPTIONS = {
    "series_averaged": "each period has the mean of {}. `aggregate` chooses another way.",
    "codes_applied": "the file's transformation codes apply to {}. `transform` overrides them.",
    "series_added": "new to the panel: {}.",
}


def choose_recipes(builder: PanelBuilder, observed: Mapping[str, Observations]) -> None:
    """A series that has a recipe keeps it for ever. One that is taken as it stands has none."""
    options, metadata = builder.options.macro, builder.metadata
    asked = {n: r.model_copy(update={"column": r.column or n}) for n, r in options.series.items()}
    recipes = dict(metadata.recipes)
    if options.keep_others or not asked:
        used = {name for recipe in (*asked.values(), *recipes.values()) for name in recipe.inputs}
        used |= set(asked)
        asked |= {name: Series(column=name) for name in observed if name not in used}
    known = set(metadata.series)
    asked = {name: recipe for name, recipe in asked.items() if name not in known}
    limits.within(len(known) + len(asked), limits.SERIES, "macro series")
    uses = Counter(name for recipe in asked.values() for name in recipe.inputs)
    assumed: dict[str, list[str]] = {code: [] for code in _ASSUMPTIONS}
    for name, recipe in asked.items():
        _check_inputs(builder, name, recipe, observed)
        recipe = _completed(builder, name, recipe, observed, assumed)
        # A series that another is made from needs its raw history too.
        if recipe != Series(column=name) or uses[name] > 1 or name in builder.raw:
            recipes[name] = recipe
    assumed["series_added"] = list(asked) if known else []
    for code, names in assumed.items():
        if names:
            builder.warn(code, "macro: " + _ASSUMPTIONS[code].format(listing(names)))
    builder.update_metadata(series=(*metadata.series, *asked), recipes=recipes)


def _check_inputs(
    builder: PanelBuilder, name: str, recipe: Series, observed: Mapping[str, Observations]
) -> None:
    if name.casefold() == "period":
        raise table_refusal("macro", "A series may not be called `period`.")
    for column in (column for column in recipe.inputs if column not in builder.raw):
        if column in builder.metadata.series:
            cause = f"The series {name!r} needs the raw history of {column!r}. Make a new panel."
            raise table_refusal("macro", cause)
        if column not in observed:
            have = listing(h for s in builder.sheets if s.read_log.table == "macro" for h in s.uses)
            cause = f"The series {name!r} needs {column!r}, but no file has it. There are {have}."
            raise table_refusal("macro", cause)


def _completed(
    builder: PanelBuilder,
    name: str,
    recipe: Series,
    observed: Mapping[str, Observations],
    assumed: dict[str, list[str]],
) -> Series:
    """With the table's defaults and the file's code, and without what does not apply."""
    options, frequency = builder.options.macro, builder.frequency
    finer = any(spacing_of(builder, n, observed.get(n)) < frequency.months for n in recipe.inputs)
    if recipe.aggregate == "volatility" and not finer:
        raise table_refusal("macro", f"The volatility {name!r} needs data finer than {frequency}.")
    aggregate = (recipe.aggregate or options.aggregate) if finer else None
    if finer and aggregate is None:
        aggregate = "mean"
        assumed["series_averaged"].append(name)
    steps = options.transform if recipe.transform is None else recipe.transform
    column, *others = recipe.inputs
    code = observed[column].code if column in observed else None
    if steps is None and code and not others and aggregate != "volatility":
        steps = FRED_CODES[code]
        assumed["codes_applied"].append(name)
    steps = tuple(step for step in steps or () if step != "none") or None
    return recipe.model_copy(update={"aggregate": aggregate, "transform": steps})
