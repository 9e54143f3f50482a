"""Every accepted job ends exactly once, whatever befalls the processes that these tests start."""

import os
import signal
import time

import psutil
import pytest

from creditcycle_service.broker import TASK, celery_app, redis_client
from creditcycle_service.store.tables import JobRow
from tests.service.cluster import (
    BRISK,
    ESTIMATED_SPEC,
    family,
    is_gone,
    kill,
    signal_all,
    start_cluster,
)
from tests.service.harness import PATIENCE, SMALL_SPEC, eventually, expect, new_caller, small_rows
from tests.service.receivers import shared_receiver

pytestmark = pytest.mark.own_servers

SIMULATION = {
    "portfolio": [{"ead": 1, "lgd": 0.5, "count": 500}],
    "horizons": [2],
    "paths": 300_000,
}


@pytest.fixture(scope="module")
def installation(tmp_path_factory):
    with start_cluster(tmp_path_factory.mktemp("cluster")) as started:
        yield started


@pytest.fixture
def cluster(installation):
    installation.mend()
    return installation


def test_a_job_outlives_the_process_that_ran_it(cluster):
    job = cluster.submit("victim", "hold")
    process = cluster.reached("victim")
    eventually(lambda: cluster.job(job)["progress"] == 0.25)
    os.kill(process, signal.SIGKILL)
    cluster.release("victim")
    assert cluster.assert_fitted_once(job)["attempts"] >= 2


def test_a_job_and_a_delivery_outlive_their_whole_worker(cluster):
    job = cluster.submit("victim", "hold")
    cluster.reached("victim")
    api, inbox = cluster.api, shared_receiver().inbox(stalls=True)
    webhook = api.post("/v1/webhooks", json={"url": inbox.url, "types": ["alias.moved"]})
    expect(200, api.put("/v1/aliases/told", json={"model": cluster.undisturbed["id"]}))
    eventually(lambda: inbox.received)
    kill(cluster.worker)
    inbox.open.set()
    eventually(lambda: cluster.api.get("/readyz").json()["workers"] == 0)
    assert cluster.api.get("/readyz").status_code == 503
    cluster.mend()
    assert cluster.assert_fitted_once(job)["attempts"] >= 2
    log = f"{webhook.headers['Location']}/deliveries"
    eventually(lambda: api.read(log, status="delivered")["rows"])
    assert len(inbox.events) >= 2 and inbox.events[0] == inbox.events[-1]


def test_a_process_that_wakes_after_losing_its_lease_writes_nothing(cluster):
    job = cluster.submit("frozen", "hold")
    frozen = psutil.Process(cluster.reached("frozen"))
    frozen.suspend()
    try:
        cluster.release("frozen")
        first = cluster.assert_fitted_once(job)
    finally:
        frozen.resume()
    cluster.assert_fitted_once(cluster.submit("after"))
    assert cluster.assert_fitted_once(job) == first


def test_while_the_broker_is_down_reads_work_and_jobs_wait(cluster):
    kill(cluster.broker)
    jobs = [cluster.submit(f"waits-{k}") for k in range(3)]
    model = cluster.undisturbed["id"]
    assert cluster.api.read(f"/v1/models/{model}/factors")["rows"]
    assert cluster.api.get("/readyz").json()["broker"] is False
    eventually(lambda: not cluster.ready_workers())
    assert cluster.api.read(f"/v1/jobs/{jobs[0]}", wait=0.5)["status"] == "queued"
    cluster.mend()
    for job in jobs:
        cluster.assert_fitted_once(job)


@pytest.mark.parametrize("fault", ["flush", "kill"])
def test_queued_jobs_outlive_their_messages(cluster, fault):
    consumer = psutil.Process(cluster.worker.pid)
    broker = redis_client(cluster.service.settings)
    consumer.suspend()
    try:
        # The worker's last request for a message is still open, and would take the first one.
        eventually(lambda: broker.info("clients")["blocked_clients"] == 0)
        jobs = [cluster.submit(f"queued-{k}") for k in range(3)]
        eventually(lambda: sum(map(broker.llen, broker.keys("*:jobs"))) >= 3)
        if fault == "flush":
            broker.flushall()
        else:
            kill(cluster.broker)
            cluster.broker.start()
    finally:
        consumer.resume()
    for job in jobs:
        cluster.assert_fitted_once(job)


def test_a_message_delivered_twice_runs_its_job_once(cluster):
    job = cluster.submit("doubled", "hold")
    cluster.reached("doubled")
    with celery_app(cluster.service.settings) as app:
        app.send_task(TASK, args=[job])
        cluster.assert_fitted_once(cluster.submit("behind"))
        cluster.release("doubled")
        first = cluster.assert_fitted_once(job)
        app.send_task(TASK, args=[job])
    cluster.assert_fitted_once(cluster.submit("behind-again"))
    assert cluster.assert_fitted_once(job) == first
    assert first["attempts"] == 1


@pytest.mark.parametrize("stop", [lambda server: server.stop(), kill], ids=["stopped", "killed"])
def test_a_restart_of_postgres_loses_no_job_and_no_write(cluster, stop):
    api, model = cluster.api, cluster.api.small_model()
    running = cluster.submit("running", "hold")
    cluster.reached("running")
    body = {"tables": {"defaults": small_rows(2020, 2020)}}
    update = expect(201, api.post(f"/v1/models/{model}/observations", json=body))
    queued = cluster.submit("just-accepted")
    stop(cluster.postgres)

    refused = api.get(f"/v1/models/{model}")
    assert expect(503, refused) and refused.headers["Retry-After"]
    assert api.get("/healthz").is_success
    assert "creditcycle_database_up 0.0" in api.get("/metrics").text
    cluster.release("running")
    cluster.mend()
    assert api.read(f"/v1/models/{model}")["panel"] == update["panel"]
    cluster.assert_fitted_once(running)
    cluster.assert_fitted_once(queued)


def test_an_outage_longer_than_a_lease_costs_no_attempt_and_no_result(cluster):
    running = cluster.submit("running", "hold")
    slow = psutil.Process(cluster.reached("running"))
    finishing = cluster.submit("finishing", "hold")
    cluster.reached("finishing")
    cluster.postgres.stop()
    cluster.release("finishing")
    # Its heartbeat loses the race: it is suspended until its worker has swept again.
    slow.suspend()
    try:
        time.sleep(BRISK["lease_seconds"])
        cluster.postgres.start()
        eventually(lambda: cluster.api.get("/readyz").is_success)
        time.sleep(2 * BRISK["sweep_seconds"])
    finally:
        slow.resume()
    cluster.release("running")
    assert [cluster.assert_fitted_once(job)["attempts"] for job in (running, finishing)] == [1, 1]


def test_a_workspace_with_many_jobs_keeps_no_other_waiting(cluster):
    first = cluster.submit("first", "hold")
    cluster.reached("first")
    many = [cluster.submit("many", "hold") for _ in range(7)]
    with new_caller(cluster.service) as other:
        body = {"panel": other.small_panel(), "spec": SMALL_SPEC}
        assert other.wait(other.post("/v1/models", json=body))["status"] == "succeeded"
        assert cluster.job(many[-1])["attempts"] == 0

        cluster.arrange("long", "hold")
        long = expect(202, other.post("/v1/models", json=body | {"name": "long"}))["id"]
        eventually(lambda: cluster.rows(JobRow.id == long, JobRow.long))
        cluster.release("first")
        cluster.assert_fitted_once(first)
        (next_up,) = eventually(lambda: cluster.rows(JobRow.state == "running", ~JobRow.express))
        assert next_up.id == long
        cluster.release("long")
        cluster.release("many")
        assert other.read(f"/v1/jobs/{long}", wait=PATIENCE)["status"] == "succeeded"
    for job in many:
        cluster.assert_fitted_once(job)


def test_a_job_that_crashes_every_time_fails_and_says_so(cluster):
    job = cluster.ended(cluster.submit("doomed", "crash"))
    assert (job["status"], job["attempts"]) == ("failed", 2)
    assert "died or fell silent 2 times" in job["error"]["detail"]
    assert cluster.models_made_by(job["id"]) == []
    cluster.assert_fitted_once(cluster.submit("after"))


def test_a_job_that_raises_fails_at_once_and_keeps_the_details_for_the_log(cluster):
    job = cluster.ended(cluster.submit("buggy", "raise"))
    assert (job["status"], job["attempts"]) == ("failed", 1)
    assert "ZeroDivisionError" in job["error"]["detail"]
    assert "private" not in job["error"]["detail"]


def test_a_cancelled_job_that_does_not_stop_loses_its_process(cluster):
    job = cluster.submit("deaf", "stick")
    process = psutil.Process(cluster.reached("deaf"))
    expect(409, cluster.api.delete(f"/v1/jobs/{job}"))
    assert expect(200, cluster.api.post(f"/v1/jobs/{job}/cancel"))["status"] == "cancelled"
    eventually(lambda: is_gone(process))
    cluster.assert_fitted_once(cluster.submit("after"))
    assert (cluster.ended(job)["status"], cluster.models_made_by(job)) == ("cancelled", [])


def test_long_jobs_do_not_starve_a_short_one(cluster):
    long_jobs = [cluster.submit("long", "hold") for _ in range(3)]
    cluster.assert_fitted_once(cluster.submit("short"))
    assert not any(cluster.job(job)["finished_at"] for job in long_jobs)
    cluster.release("long")
    for job in long_jobs:
        cluster.assert_fitted_once(job)


def test_a_full_queue_refuses_more_and_a_job_holds_what_it_uses(cluster):
    api, panel = cluster.api, cluster.api.small_panel()
    cluster.arrange("fit", "hold")
    body = {"panel": panel, "spec": {"engine": "score_driven", "factors": {}}}
    jobs = [expect(202, api.post("/v1/models", json=body))["id"] for _ in range(8)]
    refused = api.post("/v1/models", json=body)
    assert expect(429, refused) and int(refused.headers["Retry-After"]) > 0
    assert "unfinished job" in expect(409, api.delete(f"/v1/panels/{panel}"))["detail"]
    for job in jobs:
        assert expect(200, api.post(f"/v1/jobs/{job}/cancel"))["status"] == "cancelled"
    expect(204, api.delete(f"/v1/panels/{panel}"))


def test_a_worker_told_to_stop_gives_its_job_back_unharmed(cluster):
    job = cluster.submit("interrupted", "hold")
    cluster.reached("interrupted")
    processes = family(cluster.worker.pid)
    signal_all(processes[:1], signal.SIGTERM)
    eventually(lambda: all(map(is_gone, processes)))
    (row,) = cluster.rows(JobRow.id == job)
    assert (row.state, row.crashes) == ("queued", 0)
    cluster.mend()
    cluster.assert_fitted_once(job)


def test_a_cancel_stops_the_kernel_and_keeps_the_process(cluster):
    api, processes = cluster.api, family(cluster.worker.pid)
    path = f"/v1/models/{api.fit_case('migration')}/loss-simulations"
    body = {"portfolio": [{"rating": "B", "ead": 1, "count": 999}], "horizons": [240]}
    job = expect(202, api.post(path, json=body | {"paths": 2_000_000}))["id"]
    eventually(lambda: cluster.job(job)["progress"])
    expect(409, api.get(f"/v1/loss-simulations/{job}"))
    assert expect(200, api.post(f"/v1/jobs/{job}/cancel"))["progress"] < 0.9
    eventually(lambda: cluster.logged("job stopped", job))
    assert not any(map(is_gone, processes))
    assert cluster.job(job)["status"] == "cancelled"


def test_a_job_is_pinned_to_the_revision_that_it_was_submitted_on(cluster):
    api, model = cluster.api, cluster.api.small_model()
    path, body = f"/v1/models/{model}/loss-simulations", SIMULATION | {"paths": 1000}
    before = api.result(api.post(path, json=body))
    cluster.arrange("loss-simulation", "hold")
    accepted = api.post(path, json=body)
    process = cluster.reached("loss-simulation")
    update = {"tables": {"defaults": small_rows(2020, 2020)}}
    expect(201, api.post(f"/v1/models/{model}/observations", json=update))
    os.kill(process, signal.SIGKILL)
    cluster.release("loss-simulation")
    after = api.result(accepted)
    assert (after["revision"], after["rows"]) == (1, before["rows"])


def test_jobs_split_across_workers_merge_to_the_numbers_of_one(cluster):
    api, path = cluster.api, f"/v1/models/{cluster.undisturbed['id']}"
    specs = {"static": {"factors": {}}, "frailty": ESTIMATED_SPEC}
    on_panel = {"panel": cluster.panel, "specs": specs}
    requests = {
        f"{path}/loss-simulations": SIMULATION,
        "/v1/comparisons": on_panel,
        "/v1/backtests": on_panel | {"origins": {"from": "2016", "to": "2018"}, "horizon": 1},
    }

    def figures(result):
        return [{k: v for k, v in row.items() if k != "id"} for row in result["rows"]]

    alone = {url: figures(api.result(api.post(url, json=body))) for url, body in requests.items()}
    second = cluster.new_worker()
    try:
        eventually(lambda: len(cluster.ready_workers()) == 2)
        for url, body in requests.items():
            kind = url.rpartition("/")[2].removesuffix("s")
            cluster.arrange(kind, "hold")
            accepted = api.post(url, json=body)
            job = expect(202, accepted)["id"]
            process = cluster.reached(kind, times=2)
            running = cluster.rows(JobRow.parent == job, JobRow.state == "running")
            assert len({child.worker for child in running}) == 2
            assert cluster.job(job)["status"] == "running"
            if kind == "backtest":
                os.kill(process, signal.SIGKILL)
            cluster.release(kind)
            assert figures(api.result(accepted)) == alone[url]
            assert cluster.rows(JobRow.parent == job) == []

        for name, fault, status in (("bad", "raise", "failed"), ("slow", "hold", "cancelled")):
            cluster.arrange(name, fault)
            accepted = api.post(f"{path}/loss-simulations", json=SIMULATION | {"name": name})
            cluster.reached(name)
            if status == "cancelled":
                expect(200, api.post(f"{accepted.headers['Location']}/cancel"))
            assert cluster.ended(accepted.json()["id"])["status"] == status
            assert cluster.rows(JobRow.parent == accepted.json()["id"]) == []
    finally:
        second.stop()
