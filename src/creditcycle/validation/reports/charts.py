"""Small charts, as the paths and ticks that the template turns into SVG."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from creditcycle.records import Floats

_PAGE_WIDTH, _HEIGHT = 990, 180
_LEFT, _RIGHT, _TOP, _BOTTOM = 44, 14, 8, 22  # margins


class Mark(NamedTuple):
    """`style` is a class of the page. A band runs from `y` up to `upper`, and bars rise from 0."""

    shape: Literal["line", "dots", "bars", "band"]
    style: str
    x: ArrayLike
    y: ArrayLike
    upper: ArrayLike = ()


class Drawing(NamedTuple):
    title: str
    width: int
    height: int
    across: "_Axis"
    paths: list[tuple[str, str]]  # classes and path data
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


@dataclass(frozen=True)
class Chart:
    title: str
    marks: Sequence[Mark]  # later ones lie on top
    unit: str = ""
    x_step: float = 1  # the least distance between ticks
    span: ArrayLike = ()  # heights to leave room for

    def drawn(self, columns: int) -> Drawing:
        """As one of so many charts across the page."""
        marks, width = self.marks, _PAGE_WIDTH // columns
        heights = [y for m in marks for y in (m.y, m.upper, [0] * (m.shape == "bars"))]
        across = _Axis.around((mark.x for mark in marks), _LEFT, width - _RIGHT)
        up = _Axis.around([*heights, self.span], _HEIGHT - _BOTTOM, _TOP)
        paths = [(f"{mark.shape} {mark.style}", _path(mark, across, up)) for mark in marks]
        ticks = across.ticks("", self.x_step), up.ticks(self.unit)
        return Drawing(self.title, width, _HEIGHT, across, paths, *ticks)


class _Axis(NamedTuple):
    low: float
    high: float
    start: float
    end: float

    @classmethod
    def around(cls, values: Iterable[ArrayLike], start: float, end: float) -> "_Axis":
        every = np.concatenate([np.ravel(np.asarray(each, float)) for each in values])
        every = every[np.isfinite(every)]
        low, high = (every.min(), every.max()) if len(every) else (0.0, 0.0)
        margin = 0.03 * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0)
        return cls(low - margin, high + margin, start, end)

    def place(self, values: ArrayLike) -> Floats:
        share = (np.asarray(values, float) - self.low) / (self.high - self.low)
        return np.round(self.start + share * (self.end - self.start), 1)

    def ticks(self, unit: str, least_step: float = 0) -> list[tuple[float, str]]:
        rough = max((self.high - self.low) / max(6, (self.end - self.start) / 70), least_step)
        steps = 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
        step = steps[steps >= rough][0]
        values = np.arange(np.ceil(self.low / step), np.floor(self.high / step) + 1) * step + 0.0
        scale = 100 if unit == "%" else 1
        return [(float(self.place(value)), f"{value * scale:.6g}{unit}") for value in values]


def _path(mark: Mark, across: _Axis, up: _Axis) -> str:
    x, y = across.place(mark.x), up.place(mark.y)
    known = np.isfinite(x + y)
    if mark.shape == "band":
        upper = up.place(mark.upper)[known]
        x, y = np.r_[x[known], x[known][::-1]], np.r_[y[known], upper[::-1]]
    else:
        x, y = x[known], y[known]
    points = [f"{a:g} {b:g}" for a, b in zip(x, y, strict=True)]
    if mark.shape == "dots":  # a stroke of no length with round ends
        return "".join(f"M{point}h0" for point in dict.fromkeys(points))
    if mark.shape == "bars":
        return "".join(f"M{point}V{up.place(0):g}" for point in points)
    return "M" + " ".join(points) + "z" * (mark.shape == "band") if points else ""
