"""In a Gaussian model, the changes are Bańbura and Modugno's news, which have a closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

import creditcycle as cc

PERSISTENCE, YEARS, SEEN = 0.8, 24, 22
EDF_LEVEL, EDF_LOADING, EDF_VARIANCE = -4.0, 0.5, 0.3
LABELS = np.array([str(2000 + t) for t in range(YEARS)])


def gaussian(count):
    """Values (years, series + 1) that follow one factor, with the EDF's log-odds about its level in
    the last column; their loadings; and their variances."""
    rng = np.random.default_rng(count)
    loadings = np.r_[1.0, rng.uniform(-1, 1, count - 1), EDF_LOADING]
    variances = np.r_[rng.uniform(0.3, 1.5, count), EDF_VARIANCE]
    noise = np.sqrt(variances) * rng.standard_normal((YEARS, count + 1))
    return np.outer(np.sin(np.arange(YEARS) / 2), loadings) + noise, loadings, variances


def tables(values, names):
    macro = pd.DataFrame(values[:, :-1], columns=names).assign(period=LABELS)
    edf = pd.DataFrame({"period": LABELS, "firm": "f", "edf": expit(EDF_LEVEL + values[:, -1])})
    return {"macro": macro.dropna(subset=names, how="all"), "edf": edf.dropna()}


def projection(known, loadings, variances):
    """The weights (years, the known values) of the factor's conditional means."""
    year, series = np.nonzero(known)
    with_factor = PERSISTENCE ** np.abs(np.arange(YEARS)[:, None] - year) * loadings[series]
    among = with_factor[year] * loadings[series, None] + np.diag(variances[series])
    return with_factor @ np.linalg.inv(among)


@pytest.mark.parametrize("count", [3, 30])  # a trial for each series, and fewer trials than series
def test_each_source_has_its_news_times_its_weight(count):
    new, loadings, variances = gaussian(count)
    names = [f"s{k}" for k in range(count)]
    new[SEEN:, 2] = np.nan  # a series without news
    new[-1, 1] = np.nan  # a ragged edge
    corrected = new.copy()
    corrected[SEEN:], corrected[SEEN - 1, 1] = np.nan, np.nan  # and a late value
    old = corrected.copy()
    old[SEEN - 2, 0] += 1.0
    old[SEEN - 1, -1] -= 0.4

    fixed = {"phi[macro1]": PERSISTENCE, "edf[firm=f]": EDF_LEVEL, "edf[macro1]": EDF_LOADING}
    fixed["edf.variance[f]"] = EDF_VARIANCE
    for name, loading, variance in zip(names, loadings, variances, strict=False):
        fixed |= {f"macro[macro1:series={name}]": loading, f"macro.variance[{name}]": variance}
    spec = {
        "engine": "state_space",
        "factors": {"macro": 1},
        "macro": {"standardize": False, "terms": ["macro1:series"]},
        "edf": {"terms": ["firm", "macro1"]},
        "fixed": fixed,
    }
    before = cc.fit(cc.read_panel(tables(old, names), {"frequency": "annual"}), spec)
    assert before.parameters["fixed"].all()
    result = cc.changes(before, before.update(tables(new, names)), paths=100)

    def factors(values):
        known = ~np.isnan(values)
        return projection(known, loadings, variances) @ values[known]

    with_macros = np.column_stack([new[:, :-1], corrected[:, -1]])
    known, is_new = ~np.isnan(with_macros), ~np.isnan(with_macros) & np.isnan(corrected)
    expected = np.outer(factors(corrected), loadings)
    impacts = np.zeros(new.shape)
    impacts[known] = projection(known, loadings, variances)[-1] * (new - expected)[known]
    impacts = np.where(is_new, impacts, 0).sum(axis=0)[:-1]
    path = [factors(old)[SEEN - 1], *factors(corrected)[[SEEN - 1, -1]]]
    path += [factors(with_macros)[-1], factors(new)[-1]]
    corrections, time, macros, edfs = np.diff(ndtr(path))  # sri is Φ(the factor)

    found = result.rows.query("figure == 'sri'").set_index("source")["change"]
    wanted = dict(zip(names, macros * impacts / impacts.sum(), strict=True))
    wanted |= {"corrections": corrections, "time": time, "edf": edfs}
    assert found.to_dict() == pytest.approx(wanted | {"remainder": 0, "exposures": 0}, abs=1e-9)
    assert found["s2"] == 0 and min(np.abs([corrections, time, edfs, found["s1"]])) > 1e-5
    np.testing.assert_allclose(result.details["news"]["expected"], expected[is_new], atol=1e-9)
