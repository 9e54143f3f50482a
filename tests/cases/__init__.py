"""Where the tests find panels with known answers, and other people's files."""

import json
from functools import cache
from pathlib import Path

import pytest

from creditcycle import fit, read_panel

SIMULATED = Path(__file__).parent
SHARED = Path(__file__).parents[3] / "shared"
TABLES = ("macro", "transitions", "defaults", "lgd", "edf")


def shared(relative):
    """A path under ../shared. The test is skipped where it is absent."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is other people's data and is not in this checkout")
    return path


def case_folder(case):
    return SIMULATED / case if (SIMULATED / case).exists() else shared(f"cases/{case}")


def case_json(case, name):
    """`options`, `expected` or one of the specs of a case."""
    return json.loads((case_folder(case) / f"{name}.json").read_text())


def case_files(case):
    """Table name to path."""
    paths = {table: case_folder(case) / f"{table}.csv" for table in TABLES}
    return {table: path for table, path in paths.items() if path.exists()}


@cache
def case_panel(case):
    return read_panel(case_files(case), case_json(case, "options"))


@cache
def case_model(case, spec):
    """Fitted once for the whole test run."""
    return fit(case_panel(case), case_json(case, spec))
