"""Cut-offs that several ratings share."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.special import expit

import creditcycle as cc

RATINGS = ["A", "B", "C"]
COUNTS = np.array([[900, 80, 6, 0], [50, 800, 90, 5], [2, 60, 400, 70]])
SHARED = [{"from": ["B", "A"], "to": "D"}, {"from": ["B", "C"], "to": "A"}]


def panel():
    rows = [
        (year, RATINGS[i], [*RATINGS, "D"][j], count + 1)
        for year in (2000, 2001)
        for (i, j), count in np.ndenumerate(COUNTS)
    ]
    table = pd.DataFrame(rows, columns=["period", "from", "to", "count"])
    return cc.read_panel({"transitions": table}, {"frequency": "annual", "ratings": RATINGS})


@pytest.mark.parametrize("engine", ["score_driven", "state_space"])
def test_shared_cutoffs_maximise_the_restricted_likelihood(engine):
    def loss(x):
        cutoffs = x[[[0, 1, 2], [3, 4, 2], [3, 5, 6]]]
        return -2 * np.sum((COUNTS + 1) * np.log(np.diff(expit(cutoffs), prepend=0, append=1)))

    bounds = [(1, 3.4), (3.5, 5), (5.1, 7), (-4, -2.5), (1, 3), (-2.4, -1), (1, 3)]
    best = optimize.minimize(
        loss, np.mean(bounds, axis=1), method="SLSQP", bounds=bounds, tol=1e-12
    )
    model = cc.fit(panel(), {"engine": engine, "transitions": {"shared": SHARED}})
    assert model.fit.free_parameters == 7
    assert model.fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    assert model.parameters["name"][2] == "transitions.cutoff[A|B,C]"
    pds = cc.forecast(model, horizons=[1], paths=1000).rows["pd"]
    np.testing.assert_allclose(pds, expit(-best.x[[2, 2, 6]]), rtol=1e-3)


def test_sharing_is_nested_in_not_sharing():
    specs = {"shared": {"transitions": {"shared": SHARED}}, "own": {"factors": {}}}
    specs["other"] = {"transitions": {"shared": [{"from": ["B", "C"], "to": "D"}]}}
    tests = cc.compare(panel(), specs=specs).details["tests"]
    assert len(tests) == 2
    assert all("own" in set(row) for row in tests.itertuples())


@pytest.mark.parametrize(
    ("shared", "fixed", "cause"),
    [
        ([{"from": ["A", "X"], "to": "D"}], {}, "names X"),
        ([{"from": ["A", "C"], "to": "B"}], {}, "all downgrades or all upgrades"),
        ([{"from": ["A", "A"], "to": "D"}], {}, "from A to D twice"),
        (SHARED, {"transitions.cutoff[A|B,C]": 1, "transitions.cutoff[B,B]": 2}, "must be above"),
    ],
)
def test_impossible_sharing_is_refused(shared, fixed, cause):
    with pytest.raises(cc.InputError, match=cause):
        cc.fit(panel(), {"transitions": {"shared": shared}, "fixed": fixed})
