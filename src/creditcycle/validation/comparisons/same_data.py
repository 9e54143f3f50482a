"""Likelihoods compare only where they are of the very same observations."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from creditcycle.design.sample import Block, Sample
from creditcycle.errors import InputError, listing
from creditcycle.spec.fields import LgdSpec


def require_same_data(samples: Mapping[str, Sample]) -> None:
    (first, ours), *others = samples.items()
    for name, theirs in others:
        if cause := _difference(ours, theirs):
            raise InputError(
                f"The likelihoods of {first} and {name} are of different data, and cannot be "
                f"compared: {cause} A backtest can compare any specs."
            )


def _difference(ours: Sample, theirs: Sample) -> str | None:
    blocks = [tuple(sample.design.blocks) for sample in (ours, theirs)]
    if blocks[0] != blocks[1]:
        hint = ", which by default leaves out macro without macro factors"
        return (
            f"one explains {listing(blocks[0])} and the other {listing(blocks[1])}. Give both the "
            f"same `blocks`{hint if ('macro' in blocks[0]) != ('macro' in blocks[1]) else ''}."
        )
    for name in blocks[0]:
        a, b = (_observations(sample.block(name)) for sample in (ours, theirs))
        if a.shape[1] != b.shape[1]:
            families = (sample.design.family(name).name for sample in (ours, theirs))
            return f"the families {' and '.join(families)} measure the {name} differently."
        if not (a.index.equals(b.index) and np.allclose(a, b, rtol=1e-10, atol=1e-10)):
            return _cause(ours, theirs, name, a, b)
    return None


def _observations(block: Block) -> pd.DataFrame:
    """In one order, whatever the terms. LGDs are summed by period: the terms decide which of them
    share a row."""
    keys = ["period"] if block.name == "lgd" else list(block.rows.columns)
    return pd.DataFrame(block.data).groupby([block.rows[key] for key in keys]).sum()


def _cause(ours: Sample, theirs: Sample, block: str, a: pd.DataFrame, b: pd.DataFrame) -> str:
    designs = ours.design, theirs.design
    if ours.periods != theirs.periods:
        spans = (f"{d.spec.sample.first} to {d.spec.sample.to}" for d in designs)
        return f"their samples are {' and '.join(spans)}. Give both the same `sample`."
    if designs[0].spec.sample.exclude != designs[1].spec.sample.exclude:
        left_out = (
            listing(f"{span.first} to {span.to}" for span in d.spec.sample.exclude) or "nothing"
            for d in designs
        )
        return f"they leave out {' and '.join(left_out)}. Give both the same `sample.exclude`."
    if block == "macro":
        series = [set(design.groups("macro")) for design in designs]
        if series[0] != series[1]:
            odd = listing(sorted(series[0] ^ series[1]))
            return f"only one of them explains {odd}. Give both the same `macro.series`."
        if a.index.equals(b.index):
            return "they standardise the macro series differently, which changes the units."
    boundaries = [(design.spec.lgd or LgdSpec()).boundary for design in designs]
    if block == "lgd" and boundaries[0] != boundaries[1]:
        return f"their `lgd.boundary` is {boundaries[0]} and {boundaries[1]}."
    lost = a.index.symmetric_difference(b.index).get_level_values("period").unique().sort_values()
    label = ours.design.frequency.label
    where = f" in {listing(map(label, lost))}" if len(lost) else ""
    return (
        f"one of them loses rows of {block}{where}, for want of its lags or covariates. Give both "
        "a `sample` in which all of those are known."
    )
