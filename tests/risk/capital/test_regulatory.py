"""Risk weights against the Basel Committee's, and the model's own loss against closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from creditcycle import regulatory_capital
from tests.notices import codes
from tests.risk import models
from tests.risk.provisions import books

LOAN = {"pd": 0.01, "lgd": 0.45, "maturity": 2.5, "ead": 100}


def capital(*loans, **options):
    exposures = [LOAN | loan for loan in loans]
    model = models.static_migration()
    return regulatory_capital(model, exposures=exposures, compare=False, paths=100, **options)


def weights(*loans, **options):
    return capital(*loans, **options).rows["risk_weight"].tolist()


def test_the_committees_illustrative_weights():
    retail = ("residential_mortgage", "other_retail", "qualifying_revolving")
    found = weights({}, {"turnover": 5}, *({"asset_class": name} for name in retail))
    assert found == pytest.approx([0.9232, 0.7240, 0.5640, 0.4577, 0.1722], abs=6e-5)


def test_limits_floors_and_defaults():
    same = [
        ({"maturity": 0.2}, {"maturity": 1}),
        ({"maturity": 20}, {"maturity": 5}),
        ({"maturity": None}, {}),
        ({"turnover": 1}, {"turnover": 5}),
        ({"turnover": 80}, {}),
        ({"asset_class": "mortgage", "maturity": 5, "turnover": 5}, {"asset_class": "mortgage"}),
    ]
    assert weights(*(a for a, _ in same)) == weights(*(b for _, b in same))
    floors = {"pd_floor": 0.01, "lgd_floor": {"corporate": 0.45}, "scaling": 1.06}
    assert weights({"pd": 0, "lgd": 0.1}, **floors) == pytest.approx([1.06 * weights({})[0]])
    tiny = weights(*({"pd": pd, "maturity": 5} for pd in (0, 1e-6, 2.9e-6, 3e-6, 1e-5, 1e-4)))
    assert tiny[0] == 0 and (np.diff(tiny) > 0).all()
    assert "pd_not_floored" in codes(capital({"pd": 1e-4}))
    rows = capital(
        {"stage": 3}, {"days_past_due": 91}, {"undrawn": 50, "ccf": 0.4, "count": 2}
    ).rows
    assert rows["rwa"].tolist() == pytest.approx([0, 0, 240 * weights({})[0]])
    assert rows["expected_loss"].tolist() == pytest.approx([45, 45, 240 * 0.0045])


def test_a_ratings_pd_allows_for_migration_within_the_year():
    result = capital({"rating": "A", "pd": None, "lgd": None})
    pd, lost = 1 - books.held("A", 12).sum(), sum(books.loss_rate("A", k) for k in range(12))
    assert result.rows.loc[0, ["pd", "lgd"]].tolist() == pytest.approx([pd, lost / pd])
    assert "lgd_not_downturn" in codes(result)


def test_the_steps_from_basels_loss_to_the_models():
    model = models.one_factor("state_space", loading=0.5, persistence=0.8)
    loans = [{"ead": 1, "count": 50, "lgd": 1, "maturity": 0.5}, {"ead": 9, "lgd": 1, "stage": 3}]
    result = regulatory_capital(model, exposures=loans)
    steps, row = result.details["comparison"].set_index("step"), result.rows.iloc[0]
    assert steps["loss"]["basel"] == pytest.approx(row["capital"] + row["expected_loss"])
    assert row["pd"] == pytest.approx(models.WEIGHTS @ expit(-4 + 0.5 * models.NODES), rel=0.01)

    today = model.factors("filtered").rows.iloc[-1]
    mean, deviation = 0.8 * today["value"], np.hypot(0.8 * today["std_error"], 0.6)
    for step, factor in (("correlation", stats.norm()), ("cycle", stats.norm(mean, deviation))):
        exact = 50 * expit(-4 + 0.5 * factor.ppf(0.999))
        assert abs(steps["loss"][step] - exact) < 4 * steps["loss_se"][step]
    pds = expit(-4 + 0.5 * (mean + deviation * models.NODES))
    chances = stats.binom.cdf(np.arange(51)[:, None], 50, pds) @ models.WEIGHTS
    assert steps["loss"]["concentration"] == np.searchsorted(chances, 0.999)


def test_capital_stands_where_the_loss_cannot_be_simulated():
    loans = [LOAN | {"obligor": "x", "pd": pd} for pd in (0.01, 0.02)]
    result = regulatory_capital(models.static_migration(), exposures=loans, paths=2000)
    assert result.details["comparison"]["step"].iloc[-1] == "cycle"
    assert "comparison_incomplete" in codes(result) and result.details["total"]["rwa"] > 0
