"""Webhooks, sent only to receivers that these tests start on loopback."""

import re
import socket
import ssl
from datetime import UTC, datetime, timedelta

import pytest
from pydantic import ValidationError
from sqlalchemy import func, select, update
from standardwebhooks import Webhook, WebhookVerificationError

from creditcycle_service import migrations
from creditcycle_service.store import backups, database, deliveries, events, repository, retention
from creditcycle_service.store.tables import DeliveryRow, EventRow, ReplayRow, WebhookRow
from creditcycle_service.webhook_address import RefusedAddress, allowed_url
from creditcycle_service.worker.webhooks import WebhookSender
from tests.service.harness import eventually, expect, new_caller, scratch_database, settings_with
from tests.service.receivers import Receiver, shared_receiver
from tests.service.servers import self_signed


def subscribe(api, inbox, *types, **options):
    body = {"url": inbox.url, "types": types or ["job.ended"]}
    return expect(201, api.post("/v1/webhooks", json=body, **options))


def log_of(api, webhook, **query):
    return api.read(f"/v1/webhooks/{webhook['id']}/deliveries", **query)["rows"]


def test_an_event_is_signed_and_tried_until_it_is_taken(service, service_log, team):
    elsewhere, stranger = shared_receiver().inbox(), shared_receiver().inbox()
    inbox = shared_receiver().inbox(307, location=elsewhere.url)
    webhook = subscribe(team, inbox, headers={"Idempotency-Key": "once"})
    with new_caller(service) as other:
        theirs = subscribe(other, stranger)
        expect(200, team.put("/v1/aliases/live", json={"model": team.small_model()}))
        assert log_of(other, theirs) == []

    (delivery,) = eventually(lambda: log_of(team, webhook, status="delivered"))
    assert [each["status_code"] for each in delivery["attempts"]] == [307, 204]
    assert len(log_of(team, webhook)) == 1 and elsewhere.received == []
    (event,) = team.read("/v1/events", type="job.ended")["rows"]
    assert len(inbox.received) == 2
    for body, headers in inbox.received:
        assert Webhook(webhook["secret"]).verify(body, headers) == event
        assert headers["webhook-id"] == event["id"] == delivery["event"]
        with pytest.raises(WebhookVerificationError):
            Webhook(theirs["secret"]).verify(body, headers)

    with database.sessions(service.engine)() as db:
        replay = db.get(ReplayRow, (team.workspace, "once")).body.decode()
    records = service_log.read_text() + team.get("/v1/audit").text
    assert webhook["secret"][6:] not in records + replay + team.get("/v1/webhooks").text
    assert webhook["id"] in records and inbox.url.rpartition("/")[2] not in records


def test_a_receiver_that_stalls_holds_up_no_other_and_no_job(team):
    slow, quick = shared_receiver().inbox(stalls=True), shared_receiver().inbox()
    stalled, _ = (subscribe(team, inbox) for inbox in (slow, quick))
    team.small_model()
    eventually(lambda: slow.received)
    team.small_model()
    eventually(lambda: len(quick.received) == 2)
    assert log_of(team, stalled, status="delivered") == []
    assert (
        float(re.search(r"\ncreditcycle_deliveries_pending (.*)", team.get("/metrics").text)[1])
        >= 2
    )
    slow.open.set()
    eventually(lambda: len(log_of(team, stalled, status="delivered")) == 2)


def test_a_host_that_is_not_listed_is_refused_at_creation_and_at_delivery(service, team):
    with Receiver() as unlisted:
        inbox = unlisted.inbox()
        refusal = expect(
            422, team.post("/v1/webhooks", json={"url": inbox.url, "types": ["job.ended"]})
        )
        assert "CREDITCYCLE_WEBHOOK_HOSTS" in refusal["detail"]
        webhook = subscribe(team, shared_receiver().inbox())
        with database.sessions(service.engine).begin() as db:
            db.get(WebhookRow, webhook["id"]).url = inbox.url
        team.small_model()
        eventually(lambda: "may not go to" in str(log_of(team, webhook, status="pending")))
        expect(204, team.delete(f"/v1/webhooks/{webhook['id']}"))
        assert inbox.received == []


@pytest.mark.parametrize(
    ("url", "is_allowed"),
    [
        ("https://Hooks.Bank.example/a?b=c", True),
        ("http://hooks.bank.example:8080", True),
        ("https://one.example/", True),
        ("http://[::1]:9000/", True),
        ("http://one.example/", False),
        ("https://hooks.bank.example.other.example/", False),
        ("https://sub.hooks.bank.example/", False),
        ("https://hooks.bank.example@other.example/", False),
        ("https://user:word@hooks.bank.example/", False),
        ("https://other.example#hooks.bank.example", False),
        ("https://hooks.bank.example:70000/", False),
        ("https://hooks.bank.example/a\r\nb", False),
        ("ftp://hooks.bank.example/", False),
        ("hooks.bank.example", False),
    ],
)
def test_only_a_listed_host_is_allowed(url, is_allowed):
    """It only reads the URLs, and sends nothing."""
    listed = settings_with(webhook_hosts="HOOKS.bank.example, one.example:443,[::1]:9000")
    if is_allowed:
        assert allowed_url(url, listed.webhook_hosts)
    with pytest.raises(RefusedAddress):
        allowed_url(url, (settings_with() if is_allowed else listed).webhook_hosts)


@pytest.mark.parametrize("hosts", ["*", "*.bank.example", "https://hooks.bank.example"])
def test_the_list_of_hosts_takes_only_hosts(hosts):
    with pytest.raises(ValidationError, match="host:port"):
        settings_with(webhook_hosts=hosts)


class Outbox:
    """A database that no worker serves, so each attempt is the test's own."""

    def __init__(self, engine):
        self.engine, self.sessions = engine, database.sessions(engine)

    def queue(self, url):
        with self.sessions.begin() as db:
            name = f"w{db.scalar(select(func.count(WebhookRow.id)))}"
            repository.ensure_workspace(db, name)
            webhook = WebhookRow(workspace=name, url=url, types=["job.ended"], secret="whsec_AAAA")
            db.add(webhook)
            events.add(db, name, "job.ended")
        return webhook.id

    def delivery(self, webhook):
        with self.sessions() as db:
            return db.scalar(select(DeliveryRow).filter_by(webhook=webhook))

    def attempt(self, webhook, host, **settings):
        """The delivery after one more attempt, which is brought forward."""
        with self.sessions.begin() as db:
            pending = update(DeliveryRow).filter_by(webhook=webhook, status="pending")
            db.execute(pending.values(due_at=func.now()))
        sender = WebhookSender(settings_with(webhook_hosts=host, **settings), self.engine)
        assert sender.send_next(webhook)
        return self.delivery(webhook)


@pytest.fixture(scope="module")
def outbox(service):
    with scratch_database(service.settings.database) as url:
        engine = database.connect(url)
        with engine.begin() as connection:
            migrations.upgrade(connection)
        yield Outbox(engine)
        engine.dispose()


def test_the_pauses_double_until_it_is_given_up(outbox, monkeypatch):
    monkeypatch.setattr(deliveries, "MOST_ATTEMPTS", 4)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        host = f"127.0.0.1:{deaf.getsockname()[1]}"
        webhook = outbox.queue(f"http://{host}/")
        for pause in (2, 4, 8):
            delivery = outbox.attempt(webhook, host)
            began = datetime.fromisoformat(delivery.attempts[-1]["at"])
            assert delivery.due_at - began >= timedelta(seconds=pause)
        delivery = outbox.attempt(webhook, host)
    assert (delivery.status, delivery.due_at) == ("failed", None)
    assert [each["error"][:13] for each in delivery.attempts] == ["No connection"] * 4


def test_an_answer_that_trickles_is_cut_off(outbox):
    webhook = outbox.queue(shared_receiver().inbox(stalls=True).url)
    delivery = outbox.attempt(webhook, shared_receiver().host, webhook_timeout_seconds=0.3)
    assert (delivery.status, delivery.attempts[0]["error"]) == (
        "pending",
        "No answer came within 0.3 s.",
    )


def test_certificates_are_checked_and_proxies_are_not_used(outbox, tmp_path, monkeypatch):
    certificate, key = self_signed(tmp_path, "localhost")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with Receiver(context) as receiver, socket.create_server(("127.0.0.1", 0)) as proxy:
        for name in ("https_proxy", "all_proxy", "no_proxy"):
            address = "" if name == "no_proxy" else f"http://127.0.0.1:{proxy.getsockname()[1]}"
            monkeypatch.setenv(name, address)
            monkeypatch.setenv(name.upper(), address)
        inbox, host = receiver.inbox(), f"localhost:{receiver.server_port}"
        webhook = outbox.queue(inbox.url.replace(receiver.host, host))
        assert "CERTIFICATE_VERIFY_FAILED" in outbox.attempt(webhook, host).attempts[0]["error"]
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert outbox.attempt(webhook, host).status == "delivered" and len(inbox.received) == 1
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()


def test_a_pending_event_outlasts_the_retention_and_a_restore(service, outbox, tmp_path):
    inbox, host = shared_receiver().inbox(), shared_receiver().host
    sent, pending = outbox.queue(inbox.url), outbox.queue(inbox.url)
    outbox.attempt(sent, host)
    old = datetime.now(UTC).replace(microsecond=0) - timedelta(days=91)
    with outbox.sessions.begin() as db:
        db.execute(update(EventRow).values(created_at=old))
        retention.delete_expired(db)
    assert outbox.delivery(sent) is None

    backups.write(outbox.engine, tmp_path / "backup.zip")
    with scratch_database(service.settings.database) as url:
        restored = Outbox(database.connect(url))
        backups.restore(restored.engine, tmp_path / "backup.zip")
        assert restored.attempt(pending, host).status == "delivered"
        restored.engine.dispose()
    event = Webhook("whsec_AAAA").verify(*inbox.received[-1])
    assert datetime.fromisoformat(event["created_at"]) == old
