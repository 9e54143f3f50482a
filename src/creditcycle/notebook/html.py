"""A heading, key figures, warnings and tables as HTML. All text is escaped here."""

from collections.abc import Iterable, Mapping
from html import escape
from numbers import Integral, Real

import pandas as pd

from creditcycle.errors import Notice, listing

MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 20, 24, 200

# Inline, and without a colour of text, so that they suit light and dark notebooks.
_MUTED = "opacity:.65;font-size:85%"
_CELL = "padding:2px 8px;text-align:right;white-space:nowrap"
_WARNING = "border-left:4px solid {0};background:{0}22;padding:4px 8px;margin:4px 0"
_COLOURS = {"critical": "#dc2626", "caution": "#d97706", "info": "#888888"}


def page(title: str, figures: Mapping[str, object], warnings: Iterable[Notice], *parts: str) -> str:
    """`parts` come from `table` and `folded`."""
    shown = "".join(
        f'<div><div style="{_MUTED}">{escape(name)}</div><b>{_text(value)}</b></div>'
        for name, value in figures.items()
        if value is not None
    )
    warned = "".join(
        f'<div style="{_WARNING.format(_COLOURS[each.severity])}"><b>Warning:</b> '
        f"[{each.severity}] {escape(each.message)}</div>"
        for each in warnings
    )
    return (
        # The classes keep MathJax from reading the text between two dollar signs as a formula.
        f'<div class="tex2jax_ignore mathjax_ignore"><b style="font-size:115%">{escape(title)}</b>'
        f'<div style="display:flex;flex-wrap:wrap;gap:4px 24px;margin:6px 0">{shown}</div>'
        f"{warned}{''.join(parts)}</div>"
    )


def folded(title: str, part: str, *, is_open: bool = False) -> str:
    return f"<details{' open' * is_open}><summary>{escape(title)}</summary>{part}</details>"


def table(rows: pd.DataFrame, most: int = MOST_ROWS, *, from_end: bool = False) -> str:
    """A column `x_se` stands beside its `x`, as a standard error."""
    names = [n for n in rows if not (str(n).endswith("_se") and n.removesuffix("_se") in rows)]
    names, left_out = names[:_MOST_COLUMNS], names[_MOST_COLUMNS:]
    shown = rows.tail(most) if from_end else rows.head(most)
    head = "".join(f'<th style="{_CELL}">{_text(name)}</th>' for name in names)
    body = "".join(
        f"<tr>{''.join(_cell(row[name], row.get(f'{name}_se')) for name in names)}</tr>"
        for row in shown.to_dict("records")
    )
    notes = []
    if len(shown) < len(rows) or rows.empty:
        which = f"The {'last' if from_end else 'first'} {most} of {len(rows):,} rows."
        notes.append(which if len(rows) else "No rows.")
    if left_out:
        notes.append(f"Not shown: {listing(left_out)}.")
    if "±" in body:
        notes.append("± is one standard error.")
    return (
        '<div style="overflow-x:auto;margin:6px 0"><table style="border-collapse:collapse">'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
        f'<div style="{_MUTED}">{escape(" ".join(notes))}</div>'
    )


def _cell(value: object, error: float | None) -> str:
    has_error = isinstance(error, Real) and error > 0
    beside = f' <span style="{_MUTED}">± {_text(error, 2)}</span>' if has_error else ""
    return f'<td style="{_CELL}">{_text(value)}{beside}</td>'


def _text(value: object, digits: int = 4) -> str:
    if isinstance(value, list | tuple):
        text = listing(value)
    elif pd.isna(value) is True:
        text = "–"
    elif isinstance(value, Real) and not isinstance(value, Integral):
        number = float(value)
        # A level of 0.99997 must not read as 1.
        rounded = f"{number:.{8 if 0.999 < number < 1 else digits}g}"
        text = f"{number:,.0f}" if abs(float(rounded)) >= 10 ** min(digits, 3) else rounded
    else:
        text = str(value)
    return escape(text if len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]}…")
