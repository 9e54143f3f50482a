"""The dashboard in Chromium, from an empty workspace to a loss chart."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.cases import case_files
from tests.dashboard.steps import (
    MARKUP,
    VIEWS,
    button,
    csv_file,
    forget_refusal,
    open_view,
    plotted,
    settle,
)
from tests.service.harness import SMALL_SPEC, eventually, small_rows

LOSS_CHART = "Loss distribution, with value at risk"


def test_from_upload_to_a_loss_chart(page, team):
    page.goto(team.url)
    page.get_by_label("API key").fill(team.key)
    page.keyboard.press("Enter")
    page.get_by_role("link", name="Upload data").click()

    page.locator("#files").set_input_files(list(case_files("migration").values()))
    page.get_by_label("Rating scale").fill("IG, BB, B, CCC")
    button(page, "Try without storing").click()
    expect(page.get_by_text("4,166 of 4,166 rows used")).to_be_visible()
    assert team.read("/v1/panels")["rows"] == []
    button(page, "Upload").click()
    expect(page.get_by_text("Monthly panel, 1981-01 to 2010-02.")).to_be_visible()
    button(page, "Fit").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("Credit stress is")

    (model,) = team.read("/v1/models")["rows"]
    page.get_by_label("Rating", exact=True).select_option("CCC")
    expect(page.get_by_text("CCC: stress is ")).to_be_visible()
    rows = team.read(f"/v1/models/{model['id']}/indicators", where="rating=CCC")["rows"]
    (drawn,) = plotted(page, "Systemic risk indicator through time")["traces"]
    assert drawn["y"] == [row["sri"] for row in rows]
    (ahead,) = team.read(f"/v1/models/{model['id']}/forecast", where="rating=CCC")["rows"]
    expect(page.locator(".tile strong").nth(2)).to_have_text(f"{ahead['pd']:.1%}")

    open_view(page, "Losses")
    expect(page.get_by_text("No simulation of this model yet")).to_be_visible()
    page.get_by_label("Portfolio", exact=True).select_option("file")
    loans = csv_file("loans.csv", "rating,ead,count\nB,1000,300\nCCC,700,100\n")
    page.get_by_label("Portfolio file").set_input_files(loans)
    page.get_by_label("Paths").select_option("10000")
    button(page, "Simulate").click()
    page.wait_for_url("**beside=job_*")
    settle(page)

    chart = plotted(page, LOSS_CHART)
    jobs = team.read("/v1/jobs", kind="loss-simulation")["rows"]
    results = [team.read(job["result_url"])["rows"] for job in jobs]
    baseline, stress = (next(r for r in rows[::-1] if r["level"] == 0.99) for rows in results)
    assert stress["mean"] > baseline["mean"]
    marked = [
        row[key] for row in (baseline, stress) for key in ("value_at_risk", "expected_shortfall")
    ]
    assert [shape["x0"] for shape in chart["layout"]["shapes"]] == marked
    for trace, row in zip(chart["traces"], (baseline, stress), strict=True):
        edges, heights = np.array(trace["x"]), np.array(trace["y"][:-1])
        mean = np.average((edges[1:] + edges[:-1]) / 2, weights=heights * np.diff(edges))
        assert mean == pytest.approx(row["mean"], rel=0.01)

    page.get_by_label("Stress", exact=True).select_option("file")
    scenario = csv_file("slump.csv", "period,ip,unemployment\n2010-03,-3,3\n2010-04,-3,3\n")
    page.get_by_label("Scenario file").set_input_files(scenario)
    page.get_by_label("Paths").select_option("10000")
    button(page, "Simulate").click()
    expect(page.locator(".legend")).to_have_text("BaselineSlump")
    with page.expect_download() as saved:
        button(page, "Download the 10,000 draws").first.click()
    assert len(saved.value.path().read_text().splitlines()) == 10_001


def test_names_stay_text_in_every_view(page, team):
    rows = [row | {MARKUP: level} for row in small_rows() for level in (MARKUP, "plain")]
    panel = team.post("/v1/panels", json={"name": MARKUP, "tables": {"defaults": rows}}).json()
    spec = {"engine": "state_space", "factors": {"frailty": 1}}
    request = {"panel": panel["id"], "spec": spec, "name": MARKUP}
    model = team.result(team.post("/v1/models", json=request))["id"]
    page.goto(f"{team.url}/#key={team.key}")

    open_view(page, "Impulse responses")
    button(page, "Compute").click()
    expect(page.locator(".legend").first).to_contain_text(MARKUP)
    loans = [{MARKUP: "plain", "segment": MARKUP, "ead": 1, "lgd": 0.5, "count": 90}]
    request = {"portfolio": loans, "name": MARKUP, "paths": 1000, "levels": [0.9]}
    team.result(team.post(f"/v1/models/{model}/loss-simulations", json=request))
    for view in VIEWS:
        open_view(page, view)
        if view == "Forecasts":
            plot, tooltip = page.locator(".nsewdrag").first, page.locator(".hoverlayer").first
            for share in (0.05, 0.37, 0.62, 0.95):  # wherever the pointer is
                page.mouse.move(0, 0)
                expect(tooltip).to_be_empty()
                box = plot.bounding_box()
                plot.hover(position={"x": share * box["width"], "y": share * box["height"]})
                expect(tooltip).to_contain_text(MARKUP)
        expect(page.locator("img[src=x], a[*|href='/x']")).to_have_count(0)
    expect(page.get_by_role("cell", name=MARKUP).first).to_be_visible()


def test_a_static_model_shows_in_every_view(page, team):
    team.fit(team.small_panel(), {"factors": {}})
    page.goto(f"{team.url}/#key={team.key}")
    for view in VIEWS:
        open_view(page, view)
        expect(page.get_by_role("alert")).to_have_count(0)


def test_jobs_opens_a_backtest(page, team):
    request = {"panel": team.small_panel(), "origins": {"from": "2016"}, "horizon": 1}
    result = team.result(team.post("/v1/backtests", json=request | {"specs": {"a": SMALL_SPEC}}))
    page.goto(f"{team.url}/#key={team.key}")
    open_view(page, "Jobs")
    page.get_by_role("link", name="Open").click()
    rows = [row for row in result["forecasts"] if (row["model"], row["by"]) == ("a", "all")]
    *_, medians, _ = plotted(page, "Forecasts and outcomes")["traces"]
    (pits,) = plotted(page, "Probability integral transforms")["traces"]
    assert len(rows) == 3
    assert medians["y"] == [row["median"] for row in rows]
    assert pits["y"] == [row["pit"] for row in rows]


def test_errors_say_what_is_wrong(page, team):
    page.goto(f"{team.url}/#key=wrong")
    expect(page.get_by_role("alert")).to_contain_text("key")
    page.goto(f"{team.url}/#key={team.key}")
    open_view(page, "Data and fitting")
    forget_refusal(page, 401)
    bad = csv_file("defaults.csv", "period,exposures,defaults\n2000,10,1\n2001,10,12\n")
    page.locator("#files").set_input_files(bad)
    button(page, "Upload").click()
    problem = page.get_by_role("alert").get_by_role("row").nth(1).get_by_role("cell")
    expect(problem.nth(1)).to_have_text("2")
    forget_refusal(page, 422)


def test_it_polls_with_etags_and_follows_updates_and_jobs(page, team):
    model = team.fit(team.small_panel(), SMALL_SPEC)["id"]
    team.put("/v1/aliases/live", json={"model": model})
    team.fit(team.small_panel(), SMALL_SPEC | {"sample": {"to": "2015"}})
    page.goto(f"{team.url}/#key={team.key}&model=live")
    title = page.get_by_role("heading", level=1)
    expect(title).to_contain_text("going into 2020")
    assert "key" not in page.url
    update = {"tables": {"defaults": small_rows(2020, 2020)}}
    team.post(f"/v1/models/{model}/observations", json=update)
    expect(title).to_contain_text("going into 2021")
    eventually(lambda: page.title() and (f"{team.url}/v1/jobs", 304) in page.answers)

    loans = [{"ead": 1, "lgd": 0.5, "count": 100}]
    endless = {"portfolio": loans, "horizons": [100], "paths": 10_000_000}
    team.post(f"/v1/models/{model}/loss-simulations", json=endless)
    # By keyboard alone.
    page.get_by_label("Model", exact=True).focus()
    for _ in VIEWS:
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(title).to_have_text("Jobs")
    expect(title).to_be_focused()
    expect(page.get_by_role("progressbar")).to_be_visible()
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.get_by_text("Cancelled")).to_be_visible()
