"""`creditcycle serve` on its embedded servers, and the commands that share its data folder."""

import signal
import socket
import stat

import pytest

from creditcycle_service.embedded.folder import run_folder
from tests.service.cluster import ESTIMATED_SPEC, family, is_gone
from tests.service.commands import output, run, started, until_ready
from tests.service.harness import PATIENCE, Api, eventually, expect

pytestmark = pytest.mark.own_servers


def assert_stops_cleanly(serve, number, data):
    processes, sockets = family(serve.pid), run_folder(data)
    serve.send_signal(number)
    assert serve.wait(PATIENCE) == 0
    eventually(lambda: all(map(is_gone, processes)), seconds=5)
    assert not sockets.exists()


def test_serve_from_its_first_start_through_a_kill_to_a_restored_copy(tmp_path):
    private = tmp_path / "private"
    private.mkdir(mode=0o700)
    data = private / ("a long name, with spaces & ünïcode " * 4) / "data"
    serve_data = ("serve", "--port", 0, "--data-dir", data)

    with started(*serve_data) as serve:
        url, key = until_ready(serve)
        assert url.startswith("http://127.0.0.1:")
        api = Api(url, key)
        body = {"panel": api.small_panel(), "spec": ESTIMATED_SPEC}
        undisturbed = api.result(api.post("/v1/models", json=body))

        second = run(*serve_data)
        assert second.returncode == 1 and "already using" in second.stderr
        reader = output("keys", "create", "dashboard", "--data-dir", data).strip()
        assert Api(url, reader).read("/v1/models")["rows"]
        expect(403, Api(url, reader).post("/v1/models", json=body))

        processes = family(serve.pid)
        listening = [c for p in processes if not is_gone(p) for c in p.net_connections("inet")]
        assert {c.laddr.port for c in listening} == {api.base_url.port}
        jobs = [expect(202, api.post("/v1/models", json=body))["id"] for _ in range(4)]
        serve.kill()

    with started("serve", "--port", api.base_url.port, "--data-dir", data) as serve:
        assert until_ready(serve) == (url, None)
        assert all(map(is_gone, processes))
        api = Api(url, key)
        for id in jobs:
            job = api.read(f"/v1/jobs/{id}", wait=PATIENCE)
            assert api.read(job["result_url"])["parameters"] == undisturbed["parameters"]
        assert len(api.read("/v1/models")["rows"]) == 5

        (valkey,) = (p for p in family(serve.pid) if p.name().startswith("valkey"))
        valkey.kill()
        assert api.wait(api.post("/v1/models", json=body))["status"] == "succeeded"

        output("backup", tmp_path / "backup.zip", "--data-dir", data)
        before = {path: api.read(path) for path in ("/v1/models", "/v1/jobs", "/v1/audit")}
        assert_stops_cleanly(serve, signal.SIGTERM, data)
    assert stat.S_IMODE(private.stat().st_mode) == 0o700
    assert stat.S_IMODE((tmp_path / "backup.zip").stat().st_mode) == 0o600

    copy = tmp_path / "copy"
    output("restore", tmp_path / "backup.zip", "--data-dir", copy)
    listed = output("keys", "list", "--data-dir", copy).splitlines()
    (reader_id,) = (line.split()[0] for line in listed if "dashboard" in line)
    with started("serve", "--port", 0, "--data-dir", copy) as serve:
        api = Api(until_ready(serve)[0], key)
        assert {path: api.read(path) for path in before} == before
        assert api.read(f"/v1/models/{undisturbed['id']}") == undisturbed
        output("keys", "revoke", reader_id, "--data-dir", copy)
        expect(401, Api(api.url, reader).get("/v1/models"))
        assert_stops_cleanly(serve, signal.SIGINT, copy)


def test_what_keeps_it_from_starting_is_said_in_a_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        failures = {
            "already in use": run("serve", "--port", port, "--data-dir", tmp_path),
            "CREDITCYCLE_LEASE_SECONDS": run("worker", CREDITCYCLE_LEASE_SECONDS="soon"),
            "holds no database": run("keys", "list", "--data-dir", tmp_path),
        }
    for cause, done in failures.items():
        assert done.returncode == 1
        assert cause in done.stderr and len(done.stderr.splitlines()) == 1
