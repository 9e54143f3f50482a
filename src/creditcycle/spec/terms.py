"""The term language: text in, a tree out. Nothing here looks at data, and nothing is evaluated."""

import math
import re
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NoReturn

from creditcycle.errors import InputError

MAX_LAG = 120
MAX_KNOTS = 30
MAX_PARTS = 8
_MAX_DEPTH = 4

_QUOTED = re.compile(r"\s*`((?:[^`]|``)+)`\s*")
_BARE_NAME = re.compile(r"[^:=(),`]+")
_BARE_LEVEL = re.compile(r"[^:`]+")


@dataclass(frozen=True)
class Part:
    """One of the things that a term multiplies: a name, and what was done to it."""

    name: str
    level: str | None = None
    lag: int = 0
    knots: tuple[float, ...] = ()
    contagion: bool = False


def parse(term: str) -> tuple[Part, ...]:
    """The parts of a term such as `frailty1:rating=B` or `lag(gdp, 4):industry`."""
    reader = _Reader(term)
    parts = [reader.part()]
    while reader.takes(":"):
        parts.append(reader.part())
    if not reader.finished:
        reader.refuse("':' or the end")
    if len(parts) > MAX_PARTS:
        raise InputError(f"The term {term!r} has more than {MAX_PARTS} parts.")
    return tuple(parts)


def quote(name: str, *, level: bool = False) -> str:
    """`name` as a term writes it: in backticks only where it would otherwise be misread."""
    if (_BARE_LEVEL if level else _BARE_NAME).fullmatch(name) and name == name.strip():
        return name
    return "`" + name.replace("`", "``") + "`"


class _Reader:
    def __init__(self, term: str) -> None:
        self._term = term
        self._at = 0

    @property
    def finished(self) -> bool:
        return not self._term[self._at :].strip()

    def refuse(self, expected: str) -> NoReturn:
        raise InputError(
            f"The term {self._term!r} cannot be read: expected {expected} at character "
            f"{self._at + 1}. Put backticks around a name that holds one of : = ( ) ,"
        )

    def takes(self, sign: str) -> bool:
        rest = self._term[self._at :].lstrip()
        if not rest.startswith(sign):
            return False
        self._at = len(self._term) - len(rest) + 1
        return True

    def part(self) -> Part:
        part = self._call(depth=0)
        if part == Part(part.name) and self.takes("="):
            return replace(part, level=self._word(_BARE_LEVEL, "a level"))
        return part

    def _word(self, bare: re.Pattern[str], what: str) -> str:
        if match := _QUOTED.match(self._term, self._at):
            word = match[1].replace("``", "`")
        elif (match := bare.match(self._term, self._at)) and match[0].strip():
            word = match[0].strip()
        else:
            self.refuse(what)
        self._at = match.end()
        return word

    def _call(self, depth: int) -> Part:
        name = self._word(_BARE_NAME, "a name")
        if not self.takes("("):
            return Part(name)
        if name not in ("lag", "spline", "contagion") or depth >= _MAX_DEPTH:
            raise InputError(
                f"The term {self._term!r} calls {name!r}. The functions are lag, spline and "
                f"contagion, nested at most {_MAX_DEPTH} deep. Put backticks around a name that "
                "holds brackets."
            )
        inner = self._call(depth + 1)
        numbers = []
        while self.takes(","):
            numbers.append(self._number())
        if not self.takes(")"):
            self.refuse("',' or ')'")
        try:
            return {"lag": _lag, "spline": _spline, "contagion": _contagion}[name](inner, numbers)
        except ValueError as error:
            raise InputError(f"In the term {self._term!r}, {error}.") from None

    def _number(self) -> float:
        start = self._at
        try:
            number = float(self._word(_BARE_NAME, "a number"))
        except ValueError:
            number = math.nan
        if not abs(number) < 1e15:
            self._at = start
            self.refuse("a number")
        return number


def _lag(inner: Part, numbers: list[float]) -> Part:
    if len(numbers) != 1 or not numbers[0].is_integer() or numbers[0] < 0:
        raise ValueError("lag(x, n) takes one whole number of periods, 0 or more")
    if inner.lag + numbers[0] > MAX_LAG:
        raise ValueError(f"the lag is longer than the limit of {MAX_LAG} periods")
    return replace(inner, lag=inner.lag + int(numbers[0]))


def _spline(inner: Part, knots: list[float]) -> Part:
    if inner.knots:
        raise ValueError("a spline cannot be taken of a spline")
    if not 2 <= len(knots) <= MAX_KNOTS or sorted(set(knots)) != knots:
        raise ValueError(f"spline(x, knot, ...) takes 2 to {MAX_KNOTS} knots in rising order")
    if min(high - low for low, high in pairwise(knots)) < 1e-9:
        raise ValueError("two knots of the spline are too close to tell apart")
    return replace(inner, knots=tuple(knots))


def _contagion(inner: Part, numbers: list[float]) -> Part:
    if numbers or inner != Part(inner.name):
        raise ValueError("contagion(column) takes the name of one text column")
    return replace(inner, contagion=True)
