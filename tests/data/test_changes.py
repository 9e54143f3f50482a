"""A panel that is stored as changes is exactly the panel that the update made."""

import numpy as np
import pandas as pd
import pytest

from creditcycle import Panel, read_panel
from creditcycle.data.changes import changes, with_changes

GRADES = ["A", "B", "C"]


def action(firm, day, rating, **others):
    return {"firm": firm, "date": day, "rating": rating, "sector": "energy"} | others


def reloaded(panel):
    return Panel.from_bytes(panel.to_bytes())


@pytest.fixture(scope="module")
def panel():
    """Simulated rating actions, LGDs of which many are equal, and a macro series with a gap."""
    random, count = np.random.default_rng(0), 30_000
    firms = random.integers(0, 4000, count)
    ratings = {
        "firm": [f"firm {firm}" for firm in firms],
        "date": (np.datetime64("2000-01-01") + random.integers(0, 3650, count)).astype(str),
        "rating": random.choice([*GRADES, "D"], count, p=[0.33, 0.33, 0.33, 0.01]),
        "sector": np.array(["energy", "retail"])[firms % 2],
    }
    lgd = {"period": random.integers(2000, 2010, 3000).astype(str), "lgd": [0.4, 0.5] * 1500}
    macro = [{"period": str(y), "gdp": None if y == 2003 else y % 7} for y in range(2000, 2010)]
    tables = {"ratings": pd.DataFrame(ratings), "lgd": pd.DataFrame(lgd), "macro": macro}
    return reloaded(read_panel(tables, {"frequency": "annual", "ratings": GRADES}))


def updates(panel):
    first = panel.table("ratings").iloc[0]
    return [
        {"macro": [{"period": "2005", "gdp": -1.5}]},
        {"macro": [{"period": "2010", "gdp": 2.0}]},
        {"ratings": [action("a firm that sorts first", "2004-05-06", "B")]},
        {"ratings": [action("firm 7", "2009-12-30", "C", sector="banks")]},
        {"ratings": [action(first["firm"], first["date"], None)]},
        {"lgd": [{"period": "2004", "lgd": 0.4}] * 3},
        {"edf": [{"period": "2009", "firm": "firm 7", "edf": 0.02}]},
    ]


def test_a_run_of_changes_gives_each_updated_panel_and_takes_little_room(panel):
    whole = len(panel.to_bytes())
    for tables in updates(panel):
        updated = panel.updated(tables)
        stored = changes(panel, updated)
        panel = with_changes(panel, stored)
        (manifest, frames), whole_parts = panel._parts(), reloaded(updated)._parts()
        assert (manifest, list(frames)) == (whole_parts[0], list(whole_parts[1]))
        for name, rows in frames.items():
            pd.testing.assert_frame_equal(rows, whole_parts[1][name], check_exact=True)
        assert len(stored) < whole / 15, tables


def test_rows_with_one_hash_are_not_taken_for_each_other(panel, monkeypatch):
    def colliding(rows, index):
        return pd.Series(np.zeros(len(rows), np.uint64))

    monkeypatch.setattr(pd.util, "hash_pandas_object", colliding)
    updated = panel.updated(updates(panel)[0])
    assert with_changes(panel, changes(panel, updated)).digest == updated.digest != panel.digest
