"""From parsed terms to columns: what each name means, and which columns the data can support."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from creditcycle.data import Frequency
from creditcycle.design.columns import Column, Level, Measure, Source
from creditcycle.errors import InputError, LimitError, listing
from creditcycle.spec.fields import KINDS, MAX_PARAMETERS, Factor
from creditcycle.spec.terms import Part, parse, quote

# One way to read a part: its text in a parameter's name, and a factor, level or measure, if any.
_Choice = tuple[str, Factor | Level | Measure | None]


@dataclass(frozen=True)
class Vocabulary:
    """The names that the terms of one block may use."""

    block: str
    frequency: Frequency
    levels: dict[str, tuple[str, ...]]
    numeric: tuple[str, ...]
    series: tuple[str, ...]
    components: int
    factors: tuple[Factor, ...]


def expand(terms: Sequence[str], words: Vocabulary) -> list[Column]:
    """The columns of the terms, in order. A column written twice stands once."""
    columns: dict[str, Column] = {}
    for term in terms:
        parts = parse(term)
        try:
            choices = [_choices(part, words) for part in parts]
        except InputError as error:
            raise InputError(f"In the {words.block} term {term!r}: {error}") from None
        if len(columns) + prod(map(len, choices)) > MAX_PARAMETERS:
            raise LimitError(
                f"With the term {term!r}, {words.block} has more than the limit of "
                f"{MAX_PARAMETERS:,} parameters."
            )
        for chosen in product(*choices):
            meanings = [meaning for _, meaning in chosen]
            factors = [m.name for m in meanings if isinstance(m, Factor)]
            if len(factors) > 1:
                raise InputError(f"The term {term!r} multiplies factors; it may hold only one.")
            name = f"{words.block}[{':'.join(text for text, _ in chosen)}]"
            columns[name] = Column(
                name=name,
                factor=factors[0] if factors else None,
                levels=tuple(m for m in meanings if isinstance(m, Level)),
                measures=tuple(m for m in meanings if isinstance(m, Measure)),
            )
    return list(columns.values())


def spanned(matrix: sparse.csc_array) -> list[int]:
    """The columns that those before them already span."""
    gram = (matrix.T @ matrix).toarray()
    root = np.zeros_like(gram)  # the Cholesky factor of the independent columns' products
    independent: list[int] = []
    dependent = []
    for column in range(len(gram)):
        rank = len(independent)
        along = solve_triangular(root[:rank, :rank], gram[independent, column], lower=True)
        remainder = gram[column, column] - along @ along
        if remainder > 1e-11 * gram[column, column]:
            root[rank, : rank + 1] = [*along, np.sqrt(remainder)]
            independent.append(column)
        else:
            dependent.append(column)
    return dependent


def _choices(part: Part, words: Vocabulary) -> list[_Choice]:
    name = part.name
    if part.level is not None:
        return [_level(name, part.level, words)]
    if part.contagion:
        if name not in words.levels or words.block == "macro":
            raise InputError(f"contagion needs a text column of {words.block}, not {name!r}.")
        return _measures("contagion", name, f"contagion({quote(name)})", part)
    if measures := _numbers(name, words):
        return [c for source, each in measures for c in _measures(source, each, quote(each), part)]
    choices: list[_Choice]
    if name in words.levels:
        choices = [_level(name, level, words) for level in words.levels[name]]
    elif name in KINDS or any(factor.name == name for factor in words.factors):
        choices = [(quote(f.name), f) for f in words.factors if name in (f.name, f.kind)]
    elif name == "season":
        choices = _seasons(words.frequency)
    elif name == "intercept":
        choices = [(name, None)]
    elif re.fullmatch("pc[0-9]*", name) and words.block != "macro":
        raise InputError(f"{name} needs more macro.components than {words.components}.")
    else:
        known = [*words.levels, *words.numeric, *(f.name for f in words.factors), *words.series]
        raise InputError(
            f"{name!r} is no column, factor or series. There are {listing(known, 20)}."
        )
    if part.lag or part.knots:
        raise InputError(f"lag and spline take a number, which {name!r} is not.")
    return choices


def _seasons(frequency: Frequency) -> list[_Choice]:
    """The year's last period has minus the sum of the others' effects, so that they cancel."""
    if frequency.per_year == 1:
        raise InputError("an annual panel has no seasons.")
    return [
        (f"season={k + 1}", Measure(source="season", name=str(k)))
        for k in range(frequency.per_year - 1)
    ]


def _numbers(name: str, words: Vocabulary) -> list[tuple[Source, str]]:
    """What a name measures. A column comes first, then a factor or kind, then a macro series."""
    if name in words.numeric:
        return [("column", name)]
    if name in words.levels or any(name in (f.name, f.kind) for f in words.factors):
        return []
    components = [f"pc{k + 1}" for k in range(words.components)]
    if components and name in ("pc", *components):
        return [("component", each) for each in components if name in ("pc", each)]
    if name in words.series:
        return [("series", name)]
    return [("time", name)] if name == "time" else []


def _measures(source: Source, name: str, text: str, part: Part) -> list[_Choice]:
    if part.lag:
        text = f"lag({text}, {part.lag})"
    if not part.knots:
        return [(text, Measure(source=source, name=name, lag=part.lag))]
    knots = [f"{knot:.15g}" for knot in part.knots]
    return [
        (
            f"spline({text}, {', '.join(knots)})={knot}",
            Measure(source=source, name=name, lag=part.lag, knots=part.knots, knot=k),
        )
        for k, knot in enumerate(knots)
    ]


def _level(column: str, level: str, words: Vocabulary) -> _Choice:
    if column == "period":
        words.frequency.parse(level)
    elif column in words.numeric:
        try:
            float(level)
        except ValueError:
            raise InputError(f"{column} holds numbers, and {level!r} is not one.") from None
    elif column not in words.levels:
        known = listing(["period", *words.levels, *words.numeric])
        raise InputError(f"{words.block} has no column {column!r}. It has {known}.")
    elif level not in words.levels[column]:
        raise InputError(f"{column} is never {level!r}. It is {listing(words.levels[column])}.")
    return f"{quote(column)}={quote(level, level=True)}", Level(column=column, level=level)
