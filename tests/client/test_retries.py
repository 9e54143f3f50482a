"""Retries, through a proxy that loses answers after the service has acted."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from creditcycle_client import Client, RefusedError, UnreachableError
from tests.cases import case_files, case_json
from tests.service.harness import SMALL_SPEC, small_rows

LOST = None


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The seconds that the client would have slept."""
    asked = []
    monkeypatch.setattr("creditcycle_client.connection.sleep", asked.append)
    return asked


@contextmanager
def behind_proxy(team, mishaps):
    """Each request reaches the service. While `mishaps` last, the client gets one as its answer."""

    class Proxy(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            answer = team.post(self.path, content=body, headers=dict(self.headers))
            status = mishaps.pop(0) if mishaps else answer.status_code
            if status is not LOST:
                self.send_response(status)
                if status == answer.status_code:
                    self.send_header("Content-Type", answer.headers["Content-Type"])
                self.send_header("Retry-After", "7")
                self.end_headers()
                self.wfile.write(answer.content)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            with Client(f"http://127.0.0.1:{server.server_port}", team.key, retries=3) as client:
                yield client
        finally:
            server.shutdown()


def test_an_upload_whose_answers_are_lost_is_stored_once(team, client, pauses):
    with behind_proxy(team, [LOST, 502, LOST]) as unlucky:
        panel = unlucky.upload(case_files("migration"), case_json("migration", "options"))
    assert client.list("panels").rows["id"].tolist() == [panel.id]
    assert pauses[0] < 1 and pauses[1] == 7


def test_a_retried_update_makes_one_revision_and_a_repeated_one_another(team, client):
    model = client.fit(client.upload({"defaults": small_rows()}), SMALL_SPEC).wait()
    with behind_proxy(team, [LOST, 503]) as unlucky:
        revisions = [unlucky.update(model, {"defaults": small_rows(2020, 2020)}) for _ in range(2)]
    assert [each["revision"] for each in revisions] == [2, 3]


def test_retries_end_and_a_refusal_is_not_retried(team, pauses):
    with behind_proxy(team, [LOST] * 4) as unlucky:
        with pytest.raises(UnreachableError):
            unlucky.upload({"defaults": small_rows()})
        with pytest.raises(RefusedError):
            unlucky.fit("panel_unknown", SMALL_SPEC)
    assert len(pauses) == 3
