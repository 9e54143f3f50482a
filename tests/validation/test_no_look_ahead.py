"""Change everything after an origin, and the forecast from it stays the same, to the last digit."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from creditcycle import backtest, fit
from creditcycle.model import check, fitted_of
from tests.validation.simulated import annual, cycle

ORIGIN = "2008"
FORECAST = ["model", "by", "group", "forecast", "forecast_se", "lower", "upper", "median", "firms"]


def from_origin(panel, **options):
    return backtest(panel, origins={"from": ORIGIN, "to": ORIGIN}, horizon=3, paths=500, **options)


def same_forecast(panels, spec, **options):
    """The realised rates must differ, or the change would prove nothing."""
    results = [from_origin(panel, specs={"m": spec}, **options) for panel in panels]
    a, b = (result.details["forecasts"] for result in results)
    assert "m" in set(a["model"]) and not a["realised"].equals(b["realised"])
    return a[FORECAST].equals(b[FORECAST])


def rewritten(tables):
    rng, changed = np.random.default_rng(5), {name: rows.copy() for name, rows in tables.items()}
    macro, defaults, lgd = changed.values()
    later = macro["period"] > ORIGIN
    macro.loc[later, ["u", "v", "w"]] += rng.normal(5, [20, 1, 60], (later.sum(), 3))
    later = defaults["period"] > ORIGIN
    defaults.loc[later, "exposures"] = 9000
    busy = (defaults["rating"] == "BB") & (defaults["industry"] == "y")
    defaults.loc[later, "defaults"] = rng.binomial(9000, np.where(busy[later], 0.4, 0.001))
    newcomers = defaults[later & (defaults["industry"] == "x")].assign(industry="a")
    changed["defaults"] = pd.concat([defaults, newcomers])
    lgd.loc[lgd["period"] > ORIGIN, "lgd"] = 0.99
    return changed


@pytest.mark.parametrize("engine", ["score_driven", "state_space"])
def test_standardisation_components_contagion_and_anchors_are_redone(engine):
    terms = ["rating", "industry", "frailty:rating", "lag(pc1, 1)", "contagion(industry)"]
    spec = {
        "engine": engine,
        "factors": {"macro": 1, "frailty": 1},
        "macro": {"components": 1},
        "defaults": {"terms": terms},
        "estimation": {"starts": 1},
    }
    panels = [annual(tables, ratings=["BB", "B"]) for tables in (cycle(), rewritten(cycle()))]
    assert same_forecast(panels, spec)

    # Each of the four would have differed, had it been learnt from the whole panel.
    hasty = spec | {"engine": "score_driven", "estimation": {"starts": 1, "max_iterations": 1}}
    a, b = (fitted_of(fit(panel, hasty)).design for panel in panels)
    for learnt in ("standardisation", "components", "contagion"):
        assert getattr(a.recipe, learnt) != getattr(b.recipe, learnt)
    assert a.spec.defaults.anchors != b.spec.defaults.anchors


def test_a_preset_chooses_its_signs_and_exclusions_from_earlier_data():
    tables = cycle(years=60)
    tables = {"macro": tables["macro"][["period", "u"]], "defaults": tables["defaults"][::4]}
    macro, later = tables["macro"].copy(), tables["macro"]["period"] > ORIGIN
    macro.loc[later, "u"] = 3 - 2 * (macro["u"] - 3)
    calm = tables["defaults"].set_index("period")["defaults"]["2012":].rolling(2).sum().idxmin()
    macro.loc[macro["period"] == str(int(calm) - 1), "u"] += 200
    defaults = tables["defaults"].copy()
    defaults.loc[defaults["period"] == "2009", "defaults"] += 3
    panels = [annual(each) for each in (tables, {"macro": macro, "defaults": defaults})]
    a, b = (check(panel, None) for panel in panels)
    assert a.macro.signs != b.macro.signs and b.sample.exclude and not a.sample.exclude

    a, b = (from_origin(panel) for panel in panels)
    assert a.rows["model"][0] == "auto" and a.details["fits"].equals(b.details["fits"])
    assert a.details["forecasts"][FORECAST].equals(b.details["forecasts"][FORECAST])
    assert any("higher u is worse" in choice for choice in a.details["fits"]["choices"][0])
    assert [warning.code for warning in a.warnings].count("preset_choice") == 1


def test_a_conditional_forecast_is_given_the_macros_and_nothing_else():
    tables, static = cycle(), {"factors": {}, "blocks": ["defaults"]}
    spec = static | {"defaults": {"terms": ["intercept", "u"]}}
    changed = rewritten(tables) | {"macro": tables["macro"]}
    panels = [annual(each, ratings=["BB", "B"]) for each in (tables, changed)]
    assert same_forecast(panels, spec, conditional=True)

    deaf = static | {"defaults": {"terms": ["intercept"]}}
    result = from_origin(panels[0], specs={"m": spec, "deaf": deaf}, conditional=True)
    values = fitted_of(fit(panels[0], spec | {"sample": {"to": ORIGIN}})).values
    u = tables["macro"].set_index("period")["u"]
    later = (u["2009":"2011"] - u[:ORIGIN].mean()) / u[:ORIGIN].std()
    expected = 1 - np.prod(expit(-values[0] - values[1] * later))
    assert result.details["forecasts"]["forecast"][0] == pytest.approx(expected)
    (notice,) = (each for each in result.warnings if each.code == "not_conditional")
    assert notice.message.startswith("deaf")


@pytest.mark.parametrize("pd_from", ["transitions", "defaults"])
def test_a_later_default_does_not_reclassify_an_earlier_withdrawal(pd_from):
    rng, actions = np.random.default_rng(0), []
    for firm in range(400):
        actions.append((f"f{firm}", "1999-06-30", "BB" if firm % 2 else "B"))
        year, end = 2000 + rng.integers(20), rng.choice(["D", "NR", "B", "BB"])
        actions.append((f"f{firm}", f"{year}-06-30", end))
    history = pd.DataFrame(actions, columns=["firm", "date", "rating"])
    withdrawn = history.query("rating == 'NR' and date < '2009'")
    relapses = withdrawn.assign(date="2010-03-31", rating="D")
    more = history.query("rating == 'B' and date > '2009' and date < '2011'")
    changed = pd.concat([history, relapses, more.assign(date="2011-03-31", rating="D")])
    panels = [annual({"ratings": rows}, ratings=["BB", "B"]) for rows in (history, changed)]
    before = [p.table("defaults").query(f"period <= '{ORIGIN}'")["exposures"].sum() for p in panels]
    assert before[1] > before[0]  # with hindsight, those firms never left
    assert same_forecast(panels, {"factors": {}, "blocks": [pd_from]})
