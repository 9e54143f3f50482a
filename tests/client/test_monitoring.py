"""Alerts, events and webhooks from the client and the command line."""

import json

import httpx

from tests.service.harness import eventually
from tests.service.receivers import shared_receiver

CRISIS = "period,exposures,defaults\n2020,1000,200\n"


def test_from_an_alert_to_its_delivery(run, team, client, tmp_path):
    model, inbox = team.small_model(), shared_receiver().inbox()
    hook = json.loads(run("webhook", inbox.url, "alert.raised", "-f", "json").stdout)
    assert "clear" in run("alert", model, "pd", "--above", 0.07, "--name", "high").stdout
    coming = client.follow_events(type=["model.updated", "alert.raised"], every=0.05)
    (tmp_path / "new.csv").write_text(CRISIS)
    run("update", model, "defaults=new.csv")
    assert [next(coming)["type"] for _ in range(2)] == ["model.updated", "alert.raised"]

    told = run("events").stdout
    assert "high: pd is 0." in told and "in 2020, above 0.07" in told and "fit succeeded" in told
    assert "alert" not in run("events", "--after", told.split()[-1]).stdout
    assert "raised" in run("list", "alerts").stdout
    eventually(lambda: "delivered" in run("deliveries", hook["id"]).stdout)
    assert hook["secret"] not in run("list", "webhooks", "-f", "json").stdout
    run("delete", "webhooks", hook["id"])
    run("deliveries", hook["id"], code=5)


def test_a_webhook_whose_secret_was_lost_on_the_way_is_replaced(client, monkeypatch):
    request = httpx.Client.request

    def lose_the_first_answer(*arguments, **options):
        monkeypatch.undo()
        request(*arguments, **options)
        raise httpx.ReadError("lost")

    monkeypatch.setattr(httpx.Client, "request", lose_the_first_answer)
    made = client.create_webhook(shared_receiver().inbox().url, "job.ended")
    assert made["secret"] and [row["id"] for row in client.list("webhooks")["rows"]] == [made.id]
