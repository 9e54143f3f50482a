"""The defaults of a spec that depend on the panel, and the specs that no panel could satisfy."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from creditcycle.data import Panel
from creditcycle.data.attributes import attributes
from creditcycle.errors import InputError, LimitError, listing
from creditcycle.families.family import CountFamily
from creditcycle.families.rate import Rate
from creditcycle.spec.age_bands import band_starts
from creditcycle.spec.fields import (
    BLOCKS,
    KINDS,
    MAX_FACTORS,
    PD_BLOCKS,
    BlockName,
    DeviationSpec,
    EstimationSpec,
    Factor,
    SampleSpec,
    Spec,
    factors_of,
    family_of,
)
from creditcycle.spec.terms import quote

MAX_PERIODS = 12_000
_PARAMETER_DRAWS = 256
EngineDefaults = Callable[[Spec], dict[str, Any]]
"""Fills in the fields that are an engine's own, and refuses those that are not."""


def with_defaults(panel: Panel, spec: Spec, engine_defaults: EngineDefaults) -> Spec:
    """Everything but `macro.series` and the anchors, which need the sample's values."""
    factors = _checked_factors(spec)
    blocks = _blocks(panel, spec, factors)
    filled: dict[str, Any] = {
        "blocks": blocks,
        "pd_from": _pd_from(spec, blocks),
        "sample": sample_with_defaults(panel, spec.sample),
        "ageing": _ageing(panel, spec, blocks),
        **engine_defaults(spec),
    }
    for block in BLOCKS:
        if getattr(spec, block) is not None and block not in panel.tables:
            raise InputError(f"The spec has settings for {block}, but the panel has no such table.")
        family_of(spec, block)  # refuses an unknown one
        settings = spec.block(block)
        if settings.precision_by:
            _check_precision_by(panel, spec, block)
        if block == "defaults" and block in blocks and panel.has_rates:
            settings = settings.model_copy(update={"family": _family_of_rates(settings.family)})
        if block in blocks and settings.terms is None:
            settings = settings.model_copy(update={"terms": _terms(panel, block, factors)})
        if block in blocks:
            deviations = settings.deviations and _deviations(panel, block, settings.deviations)
            filled[block] = settings.model_copy(update={"deviations": deviations})
    return spec.model_copy(update=filled)


def estimation_with(spec: Spec, own: Mapping[str, Any], foreign: Sequence[str]) -> EstimationSpec:
    """The spec's estimation settings with an engine's `own` defaults. It has none of `foreign`."""
    given = {**dict(spec), **dict(spec.estimation)}
    if wrong := [name for name in foreign if given[name] is not None]:
        raise InputError(f"The {spec.engine} engine has no setting {listing(wrong)}.")
    if spec.estimation.priors == "weak":
        own = {**own, "parameter_draws": _PARAMETER_DRAWS}
    elif spec.estimation.parameter_draws:
        raise InputError("estimation.parameter_draws needs estimation.priors weak.")
    return spec.estimation.model_copy(update={k: v for k, v in own.items() if given[k] is None})


def _checked_factors(spec: Spec) -> tuple[Factor, ...]:
    factors = factors_of(spec)
    names = [factor.name for factor in factors]
    if len(names) > MAX_FACTORS:
        raise LimitError(f"The spec has {len(names)} factors; the limit is {MAX_FACTORS}.")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Two factors are called {name}.")
        if name in (*KINDS, "intercept", "time", "period") or re.fullmatch("pc[0-9]*", name):
            raise InputError(f"A factor cannot be called {name}, which has a meaning in terms.")
    return factors


def _blocks(panel: Panel, spec: Spec, factors: Sequence[Factor]) -> tuple[BlockName, ...]:
    if spec.blocks is None:
        wanted = set(panel.tables)
        if not any(factor.kind == "macro" for factor in factors):
            wanted.discard("macro")
        if {"transitions", "defaults"} <= panel.counted_from_ratings:
            wanted.discard("defaults")
    elif missing := [block for block in spec.blocks if block not in panel.tables]:
        raise InputError(
            f"blocks names {listing(missing)}, but the panel has only {listing(panel.tables)}."
        )
    else:
        wanted = set(spec.blocks)
    blocks = tuple(block for block in BLOCKS if block in wanted)
    if not blocks:
        raise InputError("The spec explains no table. Name one in blocks, or add macro factors.")
    for block in blocks:
        if shared := [f.name for f in factors if f.name in attributes(panel, block)]:
            raise InputError(f"{listing(shared)} is both a factor and a column of {block}.")
    return blocks


def _family_of_rates(name: str | None) -> str:
    if name not in (None, Rate.name):
        raise InputError(
            f"defaults.family is {name}, which needs counts, but the panel has rates. Leave it "
            f"out, or set it to {Rate.name}."
        )
    return Rate.name


def _pd_from(spec: Spec, blocks: Sequence[str]) -> str | None:
    if spec.pd_from and spec.pd_from not in blocks:
        raise InputError(f"pd_from is {spec.pd_from}, but the blocks are {listing(blocks)}.")
    return spec.pd_from or next((block for block in PD_BLOCKS if block in blocks), None)


def sample_with_defaults(panel: Panel, sample: SampleSpec) -> SampleSpec:
    label, parse = panel.frequency.label, panel.frequency.parse
    periods = {table: panel.frame(table)["period"] for table in panel.tables if table in BLOCKS}
    credit = [each for table, each in periods.items() if table != "macro"] or periods.values()
    end = max(each.max() for each in periods.values())
    first = parse(sample.first) if sample.first else min(each.min() for each in credit)
    last = parse(sample.to) if sample.to else end
    if last > end:
        raise InputError(f"sample.to is {label(last)}, but the panel ends in {label(end)}.")
    if first > last:
        raise InputError(f"The sample from {label(first)} to {label(last)} has no periods.")
    if last - first >= MAX_PERIODS:
        raise LimitError(f"The sample is longer than the limit of {MAX_PERIODS:,} periods.")
    spans = [(parse(span.first), parse(span.to)) for span in sample.exclude]
    if backwards := [f"{label(a)} to {label(b)}" for a, b in spans if a > b]:
        raise InputError(f"sample.exclude has {listing(backwards)}, which ends before it begins.")
    exclude = [{"from": label(a), "to": label(b)} for a, b in spans]
    return SampleSpec.of({"from": label(first), "to": label(last), "exclude": exclude})


def _ageing(panel: Panel, spec: Spec, blocks: Sequence[str]) -> dict[str, float]:
    def can_age(column: str) -> bool:
        return any(
            not is_text or band_starts(panel.frame(block)[column].unique())
            for block in blocks
            for name, is_text in attributes(panel, block).items()
            if name == column != "rating"
        )

    if spec.ageing is None:
        return {"age": 1.0} if can_age("age") else {}
    if unknown := [column for column in spec.ageing if not can_age(column)]:
        raise InputError(
            f"ageing names {listing(unknown)}, which is no numeric column of a block, nor one of "
            "bands such as 0-3, 4-5 and 6+."
        )
    return spec.ageing


def _check_precision_by(panel: Panel, spec: Spec, block: str) -> None:
    family, by = family_of(spec, block), spec.block(block).precision_by
    if not (isinstance(family, CountFamily) and family.shares_variation):
        raise InputError(f"{block}.precision_by does not go with the family {family.name}.")
    texts = [column for column, text in attributes(panel, block).items() if text]
    if by not in (choices := ["rating"] if block == "transitions" else texts):
        raise InputError(f"{block}.precision_by is {by}, but can be: {listing(choices) or 'none'}.")


def _deviations(panel: Panel, block: str, given: DeviationSpec) -> DeviationSpec | None:
    texts = tuple(column for column, text in attributes(panel, block).items() if text)
    if unknown := [column for column in given.by or () if column not in texts]:
        raise InputError(
            f"{block}.deviations.by names {listing(unknown)}, but the text attributes of {block} "
            f"are: {listing(texts) or 'none'}."
        )
    if not (given.ar or given.noise):
        return None
    by = texts if given.by is None else tuple(dict.fromkeys(given.by))
    return given.model_copy(update={"by": by})


def _terms(panel: Panel, block: str, factors: Sequence[Factor]) -> tuple[str, ...]:
    credit = [quote(f.name) for f in factors if f.kind != "lgd" or block == "lgd"]
    if block == "macro":
        return ("macro:series",)
    if block == "transitions":
        return tuple(f"{factor}:rating" for factor in credit)
    if block == "defaults":
        texts = [quote(column) for column, text in attributes(panel, block).items() if text]
        return ("intercept", *texts, *credit)
    return ("firm" if block == "edf" else "intercept", *credit)
