"""An answer as named figures, and how far each may move."""

import math
import os
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd
from pydantic import BaseModel

import creditcycle as cc

STANDARD_ERRORS = 6
"""About four of the difference between two runs, as there are thousands of figures."""

LABELS = (
    *("id", "name", "period", "origin", "horizon", "level", "from", "to", "factor", "variable"),
    *("block", "by", "group", "lag", "spec", "model", "obligor", "segment", "grade", "loss"),
)
"""Columns that name a row, so that new rows do not displace the old."""

NOT_PROMISED = ("code_version", "instruction_set", "lineage", "message", "seconds")


def is_exact():
    return os.environ.get("CREDITCYCLE_TEST_EXACT") == "1"


def flatten(value, name="", most=None):
    """Name to number, text or None. With `most`, only so many rows of each table, evenly spread."""
    if isinstance(value, cc.Model):
        parts = ("fit", "parameters", "last_period")
        value = {part: getattr(value, part) for part in parts} | {"factors": value.factors()}
    elif isinstance(value, cc.Result):
        warnings = {warning.code: True for warning in value.warnings}
        value = {"rows": value.rows, "details": value.details, "warnings": warnings}
    elif isinstance(value, BaseModel):
        value = value.model_dump(by_alias=True)

    if isinstance(value, Mapping):
        items = [(k, v) for k, v in value.items() if k not in NOT_PROMISED]
        items = [(k, v) for k, v in items if not str(k).endswith("_at")]  # In the server's zone.
    elif isinstance(value, pd.DataFrame):
        items = _spread_out(list(_named_rows(value)), most)
    elif isinstance(value, list | tuple | np.ndarray):
        items = _spread_out(list(enumerate(value)), most)
    elif pd.isna(value):
        return {name: None}
    else:
        value = value.item() if isinstance(value, np.generic) else value
        return {name: value if isinstance(value, int | float) else str(value)}
    return {
        key: figure
        for part, inner in items
        for key, figure in flatten(inner, f"{name}/{part}", most).items()
    }


def _named_rows(frame):
    labels = [c for c in LABELS if c in frame] + sorted(c for c in frame if c.startswith("cell."))
    seen = Counter()
    for row in frame.to_dict("records"):
        label = ",".join(str(row.pop(column)) for column in labels)
        seen[label] += 1
        yield label if seen[label] == 1 else f"{label}#{seen[label]}", row


def _spread_out(items, most):
    if most is None or len(items) <= most:
        return items
    return [items[place] for place in np.linspace(0, len(items) - 1, most).round().astype(int)]


def standard_errors(figures, reruns):
    """Of the figures that move with the seed. It is infinite where only the same draws agree."""
    errors = {}
    for name, value in figures.items():
        others = [rerun.get(name, ...) for rerun in reruns]
        reported = figures.get(f"{name}_se") or 0
        if not reported and all(other == value for other in others):
            continue
        is_draw = "/draws/" in name or "histograms/" in name or name.endswith("/seed")
        if is_draw or not all(type(each) in (int, float) for each in [value, *others]):
            errors[name] = math.inf
        else:
            # An estimated standard error is itself rough, and has a long tail.
            rough = abs(value) / 4 if name.endswith("_se") else 0
            errors[name] = float(f"{max(np.std([value, *others], ddof=1), reported, rough):.3g}")
    return errors | {name: math.inf for name in figures if "histograms/" in name}


def moved(then, now, errors=None, tolerance=1e-8):
    """Name to what happened, for each of the figures `then` that is not held `now`."""
    found = {}
    for name, old in then.items():
        error = 0 if is_exact() else (errors or {}).get(name, 0)
        if name.endswith("_se") and not error and not is_exact() and name[:-3] in (errors or {}):
            error = abs(old or 0) / 50  # Its question has no seed, so reruns showed it no spread.
        if name.endswith("p_value"):
            error *= 3  # Near 0 and 1 they are too skewed for their spread to bound them.
        new = now.get(name, "gone")
        if error == math.inf or new == old:
            continue
        if type(old) in (int, float) and type(new) in (int, float):
            relative = 1e-12 if is_exact() else tolerance
            if abs(new - old) <= relative * (abs(old) + 0.01) + STANDARD_ERRORS * error:
                continue
        found[name] = f"{old!r}{f' ± {error}' if error else ''} became {new!r}"
    return found
