"""What each view says, against the API's own answers, on one small simulated panel."""

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.special import expit

from tests.dashboard.steps import (
    MARKUP,
    VIEWS,
    button,
    check_layout,
    csv_file,
    effects,
    forget_refusal,
    headline,
    number,
    open_view,
    plotted,
    settle,
    visit,
)
from tests.service.harness import SMALL_SPEC, new_caller, small_rows

SERIES, YEARS = "jobless_rate", range(1985, 2021)
# A pool, in both of whose members the series takes two years to reach the PDs.
_TERMS = {"terms": ["rating", "frailty1", f"lag({SERIES}, 2)"]}
POOL = {
    "factors": {"frailty": 1},
    "defaults": _TERMS,
    "pool": [{"name": name, "spec": {"engine": name}} for name in ("score_driven", "state_space")],
}
SLUMP = [{"period": str(year), SERIES: 9.0} for year in range(2021, 2025)]
LOANS = [
    {"id": f"{rating}{k}", "rating": rating, "ead": 70, "lgd": 0.5, "maturity": 4, "stage": 1}
    for rating in ("BB", "B")
    for k in range(50)
]


def simulated_tables():
    rng, frailty, macro, defaults = np.random.default_rng(1), 0.0, [], []
    series = 5 + 1.5 * np.sin(np.arange(len(YEARS)) / 2) + rng.normal(0, 0.6, len(YEARS))
    for t, year in enumerate(YEARS):
        frailty = 0.8 * frailty + 0.2 * rng.normal()
        macro.append({"period": str(year), SERIES: series[t]})
        for rating, level in (("BB", -4.5), ("B", -3)) if t > 1 else ():
            count = rng.binomial(2000, expit(level + frailty + 0.3 * (series[t - 2] - 5)))
            cell = {"period": str(year), "rating": rating}
            defaults.append(cell | {"exposures": 2000, "defaults": int(count)})
    return {"macro": macro, "defaults": defaults}


@pytest.fixture(scope="module")
def bank(service):
    """A workspace whose pool, `bank.model`, was updated once, with a provision run on each side."""
    tables = simulated_tables()
    old, new = (
        {
            name: [r for r in rows if (r["period"] == "2020") == is_new]
            for name, rows in tables.items()
        }
        for is_new in (False, True)
    )
    with new_caller(service) as team:
        body = {"name": "banks_2019.csv", "ratings": ["BB", "B"], "tables": old}
        panel = team.post("/v1/panels", json=body).json()["id"]
        fitted = team.result(team.post("/v1/models", json={"panel": panel, "spec": POOL}))
        team.model = f"/v1/models/{fitted['id']}"
        body = {"name": MARKUP, "amount_unit": "USD millions"}
        body["rows"] = [
            loan | {"segment": MARKUP if loan["rating"] == "B" else "b"} for loan in LOANS
        ]
        team.loans = team.post("/v1/portfolios", json=body).json()["id"]
        request = {"portfolio": team.loans, "name": MARKUP, "paths": 500}
        team.provisions = team.result(team.post(f"{team.model}/provision-runs", json=request))
        assert team.post(f"{team.model}/observations", json={"tables": new}).status_code == 201
        yield team


def tile(page, title):
    return page.locator(".tile", has=page.get_by_role("heading", name=title))


def mean_pd(rows, horizon):
    own = [row for row in rows if row["horizon"] == horizon]
    return np.average([row["pd"] for row in own], weights=[row["exposures"] for row in own])


def shown(value):
    """Figures have three significant digits."""
    return pytest.approx(value, rel=0.006)


def test_the_overview_leads_with_what_allows_for_the_future(tab, bank):
    visit(tab, bank, "overview?threshold=0.5")  # rarer than 10,000 paths can show
    expect(tile(tab, "Joint failure").locator("strong")).to_have_text("<0.01%")
    visit(tab, bank, "overview?threshold=0.02")
    pd = mean_pd(bank.read(f"{bank.model}/forecast")["rows"], 1)
    (joint,) = bank.read(f"{bank.model}/joint-failure", thresholds=0.02)["integrated"]
    now = bank.read(f"{bank.model}/indicators")["rows"][-1]
    lead, held = (tile(tab, "One-year PD").locator(part) for part in ("strong", ".muted"))
    assert number(lead.inner_text()) == shown(pd)
    assert number(held.inner_text()) == shown(now["annual_failure_rate"])
    lead = tile(tab, "Joint failure").locator("strong")
    assert number(lead.inner_text()) == shown(joint["probability"])
    (drawn,) = plotted(tab, "Early warning through time")["traces"]
    warning = number(tile(tab, "Early warning").locator("strong").inner_text())
    assert warning == pytest.approx(drawn["y"][-1], abs=0.005)

    tab.get_by_label("From", exact=True).select_option("2005")
    expect(tab.get_by_label("To", exact=True).locator("option").first).to_have_text("2005")
    tab.get_by_label("To", exact=True).select_option("2009")
    expect(tab.get_by_label("From", exact=True).locator("option").last).to_have_text("2009")
    years = [f"{year}-01-01" for year in range(2005, 2010)]
    assert plotted(tab, "Default rate through time")["traces"][0]["x"] == years
    open_view(tab, "Side by side")
    assert plotted(tab, "Default rate, side by side")["traces"][0]["x"] == years
    open_view(tab, "Forecasts")
    assert number(headline(tab).inner_text()) == shown(pd)


@pytest.mark.parametrize(
    ("history", "title", "lead"),
    [
        ([0.01] * 51 + [0.9] * 49 + [0.1], "low", "exuberance, as it was in 51%"),
        ([0.01] * 5 + [0.5] * 95 + [0.1], "unusually low", "lower than in 95%"),
        ([0.99] * 60 + [0.5] * 40 + [0.9], "high", "crisis, as it was in 60%"),
        ([0.1] * 100 + [0.5], "higher than usual", "higher than in 100%"),
    ],
)
def test_the_headline_agrees_with_the_history(tab, bank, history, title, lead):
    regimes = np.select(
        [np.less(history, 0.2), np.greater(history, 0.8)], ["exuberance", "crisis"], "normal"
    )
    rows = [
        {"period": str(1900 + t), "sri": sri, "regime": regime, "warning": None}
        for t, (sri, regime) in enumerate(zip(history, regimes.tolist(), strict=True))
    ]
    if tab.url == "about:blank":
        visit(tab, bank, "jobs")
    said = tab.evaluate(
        """async (rows) => {
            const { verdict } = await import("./dashboard/js/views/verdict.js");
            const [title, lead] = verdict(rows, "All firms", { last_period: "2000", spec: {} });
            return [title[1].textContent, lead];
        }""",
        rows,
    )
    assert said[0] == title and lead in said[1]


def test_changes_and_drivers_name_the_series_and_add_up(tab, bank):
    visit(tab, bank, "changes?where=rating%3DB")
    answer = bank.read(f"{bank.model}/changes", where="rating=B")
    own = [row for row in answer["rows"] if (row["figure"], row["cell"]) == ("pd", {})]
    change = {row["source"]: row["change"] for row in own}
    expect(headline(tab)).to_contain_text("rose" if sum(change.values()) > 0 else "fell")
    causes = {name: number(text) for name, text in effects(tab, "in the One-year PD").items()}
    assert causes["Surprise in defaults"] == pytest.approx(change["defaults"], abs=1e-4)
    assert causes["The passing of time"] == pytest.approx(change["time"], abs=1e-4)
    assert causes.pop("In all") == pytest.approx(sum(causes.values()), abs=2e-4)
    expect(tab.get_by_role("cell", name="jobless rate")).to_be_visible()

    open_view(tab, "Drivers")
    now = bank.read(f"{bank.model}/signal-sources", where="rating=B")["rows"][-1]
    odds = {name: number(text) for name, text in effects(tab, "What each driver does").items()}
    parts = {"jobless rate": now["covariates"], "Frailty": now["frailty"]}
    parts["Together"] = now["signal"] - now["fixed"]
    assert odds == pytest.approx({name: np.exp(part) for name, part in parts.items()}, abs=0.005)
    *bars, total = plotted(tab, "Drivers through time")["traces"]
    np.testing.assert_allclose(np.sum([bar["y"] for bar in bars], axis=0), total["y"])


def test_ratings_stand_side_by_side(tab, bank):
    visit(tab, bank, "compare")
    for row in bank.read(f"{bank.model}/forecast")["rows"]:
        link = tab.get_by_role("link", name=row["cell"]["rating"], exact=True)
        pd = tab.get_by_role("row").filter(has=link).get_by_role("cell").nth(1)
        assert number(pd.inner_text()) == shown(row["pd"])
    rows = bank.read(f"{bank.model}/indicators", where="rating=B")["rows"]
    better, worse = plotted(tab, "Default rate, side by side")["traces"]
    assert (better["name"], worse["y"]) == ("BB", [row["annual_failure_rate"] for row in rows])


def test_a_scenario_is_laid_over_the_forecast(tab, bank):
    visit(tab, bank, "forecasts?where=rating%3DB")
    text = f"period,{SERIES}\n" + "".join(f"{row['period']},{row[SERIES]}\n" for row in SLUMP)
    tab.get_by_label("Scenario file").set_input_files(csv_file("Table_4A_deep_slump.csv", text))
    expect(tab.get_by_label("Scenario's name")).to_have_value("Deep slump")
    tab.get_by_label("Scenario's name").fill(MARKUP)
    button(tab, "Lay it over the forecast").click()
    expect(headline(tab)).to_contain_text(f"{MARKUP}: the PD over 4 years rises from")
    request = {"horizons": [1, 2, 3, 4, 5], "where": {"rating": ["B"]}, "scenario": SLUMP}
    rows = bank.post(f"{bank.model}/forecast", json=request).json()["rows"]
    *_, upper, stressed = plotted(tab, "PD with and without the stress")["traces"]
    assert stressed["y"] == pytest.approx([row["pd"] for row in rows])
    assert upper["y"] == pytest.approx([row["pd_upper"] for row in rows])
    expect(tab.get_by_role("row", name="1 year")).to_contain_text("No clear change")
    settle(tab)
    check_layout(tab)

    visit(tab, bank, "forecasts?scenario=unknown")
    expect(tab.get_by_text("This tab does not have the scenario unknown")).to_be_visible()
    visit(tab, bank, "forecasts?start=2001")
    expect(headline(tab)).to_contain_text("As in 2001: the PD over 3 years")


def test_a_stress_opens_where_it_has_acted_and_in_the_portfolios_currency(tab, bank):
    request = {"portfolio": bank.loans, "horizons": [1, 4], "paths": 2000, "levels": [0.95]}
    for more in ({}, {"scenario": SLUMP, "name": "deep_slump.csv"}):
        bank.result(bank.post(f"{bank.model}/loss-simulations", json=request | more))
    visit(tab, bank, "losses")
    expect(headline(tab)).to_contain_text("Deep slump: the expected loss over 4 years rises from $")
    expect(tab.get_by_text("an exposure of $7.00B")).to_be_visible()
    tab.get_by_label("Horizon", exact=True).select_option("1")
    expect(tab.get_by_text("The stress has not reached the losses yet")).to_be_visible()
    expect(tile(tab, "Expected loss").locator(".badge")).to_have_text("No clear change")
    expect(tab.locator("main .good")).to_have_count(0)

    tab.get_by_label("Stress", exact=True).select_option("")
    tab.get_by_label("Paths").select_option("10000")
    tab.get_by_label("Sampling").select_option("tail")
    button(tab, "Simulate").click()
    expect(tab.get_by_text("paths, aimed at the tail")).to_be_visible()
    run = bank.read(bank.read("/v1/jobs", kind="loss-simulation")["rows"][0]["result_url"])
    (row,) = (r for r in run["rows"] if (r["horizon"], r["level"]) == (1, 0.999))
    assert run["method"] == "tail"
    risk = tile(tab, "Value at risk, 99.9%").locator("strong")
    assert number(risk.inner_text()) == shown(row["value_at_risk"])


def test_a_reverse_stress_test_becomes_a_scenario(tab, bank):
    visit(tab, bank, "losses")
    tab.get_by_role("link", name="Reverse stress test").click()
    tab.get_by_label("Loss", exact=True).fill("0.9B")
    tab.get_by_label("Horizon, in years").fill("4")
    tab.get_by_label("Paths").select_option("2000")
    button(tab, "Find what leads there").click()
    expect(headline(tab)).to_contain_text("A loss of $900M or more over 4 years has a chance")
    run = bank.read(bank.read("/v1/jobs", kind="reverse-stress-test")["rows"][0]["result_url"])
    chance = number(headline(tab).locator("em").inner_text())
    assert (run["loss"], chance) == (9e8, pytest.approx(run["probability"], rel=0.05))
    sources = [number(text) for text in effects(tab, "Sources of the loss").values()]
    assert sources == shown([*(row["loss"] for row in run["sources"]), run["mean_loss"]])
    *_, typical, _ = plotted(tab, "jobless rate on the way")["traces"]
    assert typical["y"] == [row["value"] for row in run["rows"] if row["variable"] == SERIES]
    settle(tab)
    check_layout(tab)
    button(tab, "Use as a scenario").click()
    expect(headline(tab)).to_contain_text("The economy behind a loss of $900M: the PD")


def test_a_provision_run_explains_its_movement(tab, bank):
    visit(tab, bank, "provisions")
    expect(headline(tab)).to_contain_text("Provisions are $")
    tab.get_by_label("Portfolio", exact=True).select_option("file")
    rows = "".join(f"{each['id']},{each['rating']},70,0.5,3,2\n" for each in LOANS[1:])
    tape = csv_file("loans.csv", f"id,rating,ead,lgd,maturity,stage\n{rows}")
    tab.get_by_label("Portfolio file").set_input_files(tape)
    tab.get_by_label("Unit of its amounts").fill("USD millions")
    tab.get_by_label("Stress", exact=True).select_option("start")
    button(tab, "Run").click()
    expect(headline(tab)).to_contain_text("Provisions rose from $")
    run = bank.read(bank.read("/v1/jobs", kind="provision-run")["rows"][0]["result_url"])
    assert run["previous"] == bank.provisions["job"]
    assert [each["weight"] for each in run["scenarios"]] == [0.7, 0.3]
    moved = [row["change"] for row in run["movement"] if row["change"]]
    causes = effects(tab, "Movement of the provisions")
    assert [number(text) for text in causes.values()] == shown([*moved, sum(moved)])
    assert "Stage transfers" in causes
    expect(tab.get_by_role("row", name="Stage 1 to 2 99")).to_be_visible()


def test_a_backtest_is_started_and_judged(page, team):
    team.small_model()
    visit(page, team, "backtests")
    page.get_by_label("First forecast from").fill("2014")
    button(page, "Backtest").click()
    expect(headline(page)).to_contain_text("those of repeating the last rate")
    result = team.read(team.read("/v1/jobs", kind="backtest")["rows"][0]["result_url"])
    score = result["rows"][0]
    gap = number(headline(page).locator("em").inner_text())
    assert gap == pytest.approx(abs(1 - score["relative_mae"]), abs=0.005)
    assert ("may be chance" in headline(page).inner_text()) == (score["dm_p_value"] >= 0.05)
    held = f"{round(5 * score['coverage'])} of 5"
    expect(tile(page, "Inside the 90% band").locator("strong")).to_have_text(held)


def test_an_alert_is_made_raised_by_an_update_and_deleted(page, team):
    model = team.small_model()
    team.put("/v1/aliases/live", json={"model": model})
    visit(page, team, "alerts")
    page.get_by_label("Threshold").fill("80")
    button(page, "Create the alert").click()
    expect(page.get_by_role("alert")).to_be_visible()  # the indicator runs from 0 to 1
    forget_refusal(page, 422)
    page.get_by_label("Figure").select_option("pd")
    page.get_by_label("Threshold").fill("5.7")
    page.get_by_label("Name, if you like").fill(MARKUP)
    button(page, "Create the alert").click()
    expect(headline(page)).to_contain_text("No alert is raised")
    (alert,) = team.read("/v1/alerts")["rows"]
    assert (alert["alias"], alert["figure"], alert["above"]) == ("live", "pd", 0.057)

    bad_year = [small_rows(2020, 2020)[0] | {"defaults": 150}]
    team.post(f"/v1/models/{model}/observations", json={"tables": {"defaults": bad_year}})
    expect(headline(page)).to_contain_text("1 of 1 alert is raised")
    expect(page.locator(".events")).to_contain_text(f"Raised {MARKUP}: One-year PD above 5.7%")
    open_view(page, "Overview")
    check_layout(page)
    page.get_by_role("link", name="See the alerts").click()
    page.get_by_role("button", name="Delete").click()
    assert team.read("/v1/alerts")["rows"]
    button(page, "Yes, delete").click()
    expect(headline(page)).to_have_text("This model has no alerts yet")
    assert team.read("/v1/alerts")["rows"] == []


def test_it_opens_on_the_last_choice_or_an_alias_and_not_on_the_newest(page, team):
    panel = team.small_panel()
    oldest, aliased, newest = (team.fit(panel, SMALL_SPEC)["id"] for _ in range(3))
    picker = page.get_by_label("Model", exact=True)

    def opens_on(name):
        visit(page, team, "jobs")
        page.reload()
        expect(picker).to_have_value(name)

    opens_on(oldest)
    team.put("/v1/aliases/production", json={"model": aliased})
    team.put("/v1/aliases/candidate", json={"model": newest})
    opens_on("production")
    visit(page, team, f"estimates?model={newest}")  # a link is no choice
    opens_on("production")
    picker.select_option(oldest)
    opens_on(oldest)
    assert team.delete(f"/v1/models/{oldest}").status_code == 204
    page.goto("about:blank")
    opens_on("production")


def test_every_view_of_a_pool_fits_a_phone(tab, bank):
    tab.set_viewport_size({"width": 390, "height": 800})
    visit(tab, bank, "jobs")
    for view in VIEWS:
        open_view(tab, view)
        check_layout(tab)
