"""The recommended model, written out as an explicit spec. docs/methods/recommended-model.md
gives the reason for each choice, and its record on real data."""

from math import prod
from typing import Any

import numpy as np

from creditcycle.data import Panel
from creditcycle.data.attributes import attributes, cell_table
from creditcycle.design.covariates.observed import observe_covariates
from creditcycle.design.sample import as_known, for_estimation
from creditcycle.engines.registry import design_of
from creditcycle.errors import InputError, Notice, listing
from creditcycle.presets import macros
from creditcycle.presets.history import DefaultHistory
from creditcycle.spec.fields import BLOCKS, PD_BLOCKS, MacroSpec, Spec
from creditcycle.spec.spec_defaults import sample_with_defaults
from creditcycle.spec.terms import quote

FACTOR = "cycle"
_BESIDE_PRESET = ("preset", "sample", "blocks", "macro", "parameters", "estimation")
_COMPONENTS = 4
_MAX_STEP = 4.0
_VOLATILITY = 2.5
_MOST_CELLS, _MOST_WITH_OWN_SCALES, _MOST_WITH_OWN_SEASONS = 300, 64, 12
_LARGE = 1_000  # rows
_YEARS_FOR_OWN = 8  # with defaults, in the median cell


def explicit_spec(panel: Panel, given: Spec) -> tuple[Spec, tuple[Notice, ...]]:
    """The spec that `auto` stands for on this panel, and what it chose."""
    _refuse_other_fields(given)
    choice = _Choice(panel, given)
    spec = choice.spec()
    return spec, tuple(Notice("preset_choice", reason) for reason in choice.reasons)


def _refuse_other_fields(given: Spec) -> None:
    def stated(record: Spec | MacroSpec) -> list[str]:
        """A spec that has been written out whole states only what is not at its default."""
        whole = len(record.model_fields_set) == len(type(record).model_fields)
        return list(record.model_dump(exclude_unset=True, exclude_defaults=whole))

    others = [name for name in stated(given) if name not in _BESIDE_PRESET]
    others += [
        f"macro.{n}" for n in stated(given.macro or MacroSpec()) if n not in ("series", "signs")
    ]
    if others:
        raise InputError(
            f"The preset chooses {listing(others)} itself. To change that, fit the preset, and "
            "edit the explicit spec that it returns."
        )


class _Choice:
    def __init__(self, panel: Panel, given: Spec) -> None:
        self._given, self._sample = given, sample_with_defaults(panel, given.sample)
        parse, self._year = panel.frequency.parse, panel.frequency.per_year
        self._periods = range(parse(str(self._sample.first)), parse(str(self._sample.to)) + 1)
        self._panel = as_known(panel, self._periods[-1])
        self._blocks = self._credit_blocks()
        self._pd_from = next((block for block in PD_BLOCKS if block in self._blocks), None)
        self.reasons = [
            "The recommended model has one credit cycle with momentum. Its parameters have weak "
            "priors, and forecasts allow for their uncertainty and for shocks larger than the "
            "sample's."
        ]

    def spec(self) -> Spec:
        table, series = self._series()
        if series and self._pd_from and not self._given.sample.exclude:
            self._exclude(macros.disruptions(table[series], self._history()))
        estimation = self._given.estimation
        stated = estimation.model_dump(exclude_defaults=True)
        fields: dict[str, Any] = {
            "engine": "state_space",
            "factors": {"frailty": [FACTOR]},
            "ar": 2,
            "volatility": _VOLATILITY,
            "blocks": self._blocks,
            "sample": self._sample.model_dump(),
            "estimation": {"parameter_draws": self._draws(), **stated, "priors": "weak"},
            "parameters": self._given.parameters or "uncertain",
            **{block: self._block(block) for block in self._blocks},
        }
        if not series:
            self.reasons.append("It has no macro series, so it cannot answer a scenario.")
            return Spec.of(fields)
        return Spec.of(
            self._with_macros(fields, series, macros.first_period(table[series], self._periods))
        )

    def _draws(self) -> int:
        """With more data a draw costs more, and the parameters are less in doubt."""
        periods = [self._panel.frame(block)["period"] for block in self._blocks if block != "lgd"]
        return 128 if sum(each.isin(self._periods).sum() for each in periods) > _LARGE else 384

    def _credit_blocks(self) -> list[str]:
        panel, named = self._panel, self._given.blocks
        blocks: list[str] = [b for b in BLOCKS if b != "macro" and b in (named or panel.tables)]
        if missing := [block for block in blocks if block not in panel.tables]:
            raise InputError(f"blocks names {listing(missing)}, which the sample does not have.")
        if named is None:
            blocks = [b for b in blocks if panel.frame(b)["period"].isin(self._periods).any()]
            if {"transitions", "defaults"} <= panel.counted_from_ratings:
                blocks = [block for block in blocks if block != "defaults"]
        if not blocks:
            raise InputError(
                "The recommended model needs credit data in the sample: defaults, transitions, "
                "LGDs or EDFs."
            )
        return blocks

    def _history(self, block: str | None = None) -> DefaultHistory:
        panel = for_estimation(self._panel, Spec(sample=self._sample))
        return DefaultHistory.of(panel, block or str(self._pd_from), self._periods)

    def _series(self) -> tuple[Any, list[str]]:
        table = macros.macro_table(self._panel, self._periods)
        given = self._given.macro or MacroSpec()
        series, reasons = macros.usable_series(table, given, self._periods, self._year)
        self.reasons += reasons
        return table, series

    def _exclude(self, spans: list[range]) -> None:
        label = self._panel.frequency.label
        exclude = [{"from": label(span.start), "to": label(span[-1])} for span in spans]
        self._sample = self._sample.of(self._sample.model_dump() | {"exclude": exclude})
        self.reasons += [
            f"Its estimates leave out {span['from']} to {span['to']}, when macro series jumped far "
            "beyond their usual moves and the data show no wave of defaults. Its factor still "
            "follows those periods."
            for span in exclude
        ]

    def _block(self, block: str) -> dict[str, Any]:
        panel, kinds = self._panel, attributes(self._panel, block)
        rows = cell_table(panel, block)
        rows = rows[rows["period"].isin(self._periods)]
        counts = {name: rows[name].nunique() for name, is_text in kinds.items() if is_text}
        texts = sorted(counts, key=lambda name: name not in ("rating", "firm"))
        if block == "edf":
            texts = ["firm"]
        if numbers := [name for name, is_text in kinds.items() if not is_text]:
            self.reasons.append(
                f"It does not use {listing(numbers)} of {block}, which holds numbers. To use it, "
                "give it in bands, or add it to the terms of the explicit spec."
            )
        terms = [quote(name) for name in texts if (block, name) != ("transitions", "rating")]
        if not texts:
            terms = ["intercept"]
        if block == "lgd":
            family = self._lgd_family(rows["lgd"].to_numpy())
            return {"family": family, "terms": [*terms, FACTOR], "deviations": {"by": [], "ar": 0}}

        history = self._history(block)
        by: list[str] = []
        for name in texts:
            if prod(counts[each] for each in (*by, name)) <= _MOST_CELLS:
                by.append(name)
        cells = prod(counts[name] for name in by)
        rich = cells > 1 and history.years_with_defaults(by) >= _YEARS_FOR_OWN
        own = (
            cells > 1
            and counts[by[0]] > 1
            and history.years_with_defaults(by[:1]) >= _YEARS_FOR_OWN
        )
        # Ratings would change places in a thin history if each could stray by itself.
        lasting = cells > 1 and (rich or by[0] != "rating" or own)
        deviations = {
            "by": by,
            "ar": int(lasting),
            "noise": block != "edf",  # an EDF has a variance of its own already
            "scales": "own" if rich and cells <= _MOST_WITH_OWN_SCALES else "shared",
        }
        if history.is_seasonal():
            # With own loadings and common seasons, the cycle would be bent to fit cells whose
            # seasons are stronger than others'.
            own = own and counts[by[0]] <= _MOST_WITH_OWN_SEASONS
            terms.append(f"season:{quote(by[0])}" if own else "season")
            self.reasons.append(f"The {block} differ by season, so it has seasonal terms.")
        if cells > 1:
            self.reasons.append(_about_cells(block, by, cells, lasting, own))
        loading = f"{FACTOR}:{quote(by[0])}" if own else FACTOR
        return {"terms": [*terms, loading], "deviations": deviations}

    def _lgd_family(self, lgds: np.ndarray) -> str:
        at_ends = np.sum((lgds <= 0) | (lgds >= 1))
        if not at_ends:
            return "beta"
        self.reasons.append(
            f"Of {len(lgds):,} LGDs, {at_ends:,} lose nothing or everything. A beta distribution "
            "would misplace their mean, so LGDs have mass at 0 and 1."
        )
        return "inflated_beta"

    def _with_macros(self, fields: dict[str, Any], series: list[str], first: int) -> dict[str, Any]:
        given = (self._given.macro or MacroSpec()).signs
        macro: dict[str, Any] = {"from": self._panel.frequency.label(first), "max_step": _MAX_STEP}
        names = series
        if len(series) > macros.MOST_SERIES and not set(series) <= set(given):
            count = min(_COMPONENTS, max(len(self._periods) // 8, 1))
            macro |= {"series": series, "components": count}
            names = [f"pc{k + 1}" for k in range(count)]
            self.reasons.append(f"It sums up {len(series)} macro series in {count} components.")
        now = [quote(name) for name in names]
        drives = {"factor_terms": {FACTOR: {"drives": now}}}
        shifts = {
            "factor_terms": {FACTOR: {"shifts": [*now, *(f"lag({n}, {self._year})" for n in now)]}}
        }
        signs: dict[str, int] = {name: given[name] for name in names if name in given}
        if open_names := [name for name in names if name not in signs]:
            chosen = self._signs(Spec.of({**fields, **drives, "macro": macro}), open_names)
            self.reasons += macros.about_signs(chosen, [n for n in open_names if n not in chosen])
            signs |= chosen
        self.reasons.append(
            f"It pools two views of {listing(names, 20)}, with equal weights. In `drives` they "
            "push the cycle, so that their effect builds up. In `shifts` they set its level, at "
            "once and a year later."
        )
        pool = [{"name": "drives", "spec": drives}, {"name": "shifts", "spec": shifts}]
        return {**fields, "macro": {**macro, "signs": signs}, "pool": pool}

    def _signs(self, draft: Spec, names: list[str]) -> dict[str, int]:
        if self._pd_from is None:
            return {}
        design = design_of(self._panel, draft)
        panel = for_estimation(self._panel, design.spec)
        known = observe_covariates(panel, design.recipe, self._periods)
        values = {
            variable.name: known.at(variable, np.array(self._periods))
            for variable in design.recipe.forecast_variables
            if variable.name in names
        }
        return macros.chosen_signs(values, self._history())


def _about_cells(block: str, by: list[str], cells: int, lasting: bool, own: bool) -> str:
    if not lasting:
        return (
            f"The {block} hold few defaults, so all ratings follow the cycle alike, and a prior "
            "keeps their PDs in order."
        )
    return (
        f"Each of the {cells:,} cells of {block}, by {listing(by)}, may stay above or below the "
        "cycle for years."
        + (f" Each {by[0]} follows the cycle with a strength of its own." if own else "")
    )
