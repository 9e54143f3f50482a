"""Severities over HTTP, in CSV and on the command line."""

from creditcycle_service.app.results import with_severities

LOANS = [{"ead": 1, "lgd": 1, "count": 1000}]


def test_the_gravest_warning_leads_in_every_form(run, team, client):
    model = client.fit(team.small_panel(), {}).wait()
    losses = client.simulate(model, LOANS, paths=1000, levels=[0.9]).wait()
    found = [(each["code"], each["severity"]) for each in losses.warnings]
    assert found[:2] == [("no_systematic_risk", "critical"), ("static_model", "caution")]
    for url in (f"/v1/loss-simulations/{losses['job']}", *losses["files"].values()):
        headers = team.get(url, headers={"Accept": "text/csv"}).headers
        assert headers["Creditcycle-Severity"] == "critical"
        assert headers["Creditcycle-Warnings"].startswith("no_systematic_risk, static_model")
    printed = run("forecast", model["id"], "-f", "csv").stderr
    assert printed.startswith("Warning: [caution] The spec has no factors")


def test_a_result_that_was_stored_without_severities_gets_them():
    stored = b'{"warnings":[{"code":"matured","message":"a"},{"code":"few_losses","message":"b"}]}'
    assert with_severities(stored) == (
        b'{"warnings":[{"code":"few_losses","message":"b","severity":"caution"},'
        b'{"code":"matured","message":"a","severity":"info"}]}'
    )
