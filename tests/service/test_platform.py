"""The service on what a bank runs: PgBouncer, two roles, standbys, Sentinel and TLS."""

import asyncio
import secrets
from contextlib import ExitStack, suppress
from urllib.parse import quote

import pytest
import redis
from kombu.exceptions import OperationalError
from sqlalchemy import text
from sqlalchemy.exc import ProgrammingError

from creditcycle_service import logs, migrations, supervisor
from creditcycle_service.broker import TASK, Broker, celery_app
from creditcycle_service.errors import SetupError
from creditcycle_service.store import database
from tests.service import servers
from tests.service.commands import run
from tests.service.harness import SMALL_SPEC, Api, eventually, scratch_database, settings_with
from tests.service.receivers import shared_receiver

pytestmark = pytest.mark.own_servers

PASSWORD = "open sesame@100%"


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def execute(engine, statement):
    with engine.begin() as connection:
        connection.execute(text(statement))


def connected(stack, url):
    engine = database.connect(url)
    stack.callback(engine.dispose)
    return engine


@pytest.fixture
def role(service, stack):
    name = f"runner_{secrets.token_hex(4)}"
    execute(service.engine, f"CREATE ROLE {name} LOGIN")
    stack.callback(execute, service.engine, f"DROP ROLE {name}")
    return name


def sentinel_with_a_replica(stack):
    """The master's process, and the port of the Sentinel that watches it."""
    common = ['save ""', "requirepass secret", "masterauth secret", "repl-diskless-sync-delay 0"]
    master = stack.enter_context(servers.redis_server(*common))
    stack.enter_context(servers.redis_server(*common, f"replicaof 127.0.0.1 {master.port}"))
    client = redis.Redis("127.0.0.1", master.port, password="secret")
    eventually(lambda: client.info().get("slave0", {}).get("state") == "online")
    lines = [f"sentinel monitor jobs 127.0.0.1 {master.port} 1", "sentinel auth-pass jobs secret"]
    lines += ["sentinel down-after-milliseconds jobs 1000", "sentinel failover-timeout jobs 3000"]
    sentinel = servers.redis_server(*lines, "requirepass other", arguments=["--sentinel"])
    return master, stack.enter_context(sentinel).port


def test_jobs_run_behind_pgbouncer_as_another_role_through_a_failover(
    service, role, stack, tmp_path
):
    owners = stack.enter_context(scratch_database(service.settings.database))
    pooler = stack.enter_context(servers.pgbouncer(owners, role, PASSWORD))
    master, sentinel = sentinel_with_a_replica(stack)
    migrated = run(
        "migrate", "--grant-to", role, CREDITCYCLE_DATABASE_URL=owners, CREDITCYCLE_API_KEY="x"
    )
    assert migrated.returncode == 0 and "SHORT ENOUGH TO GUESS" in migrated.stderr

    down = f"127.0.0.1:{stack.enter_context(servers.closed_port())}"
    login, name = f"{role}:{quote(PASSWORD)}", database.parameters(owners)["dbname"]
    settings = settings_with(
        database_url=f"postgresql://{login}@{down},127.0.0.1:{pooler.port}/{name}",
        broker_url=f"sentinel://:secret@{down};sentinel://127.0.0.1:{sentinel}/1"
        "?master_name=jobs&sentinel_password=other",
        api_key="x",
        concurrency=1,
        sweep_seconds=0.2,
        webhook_hosts=shared_receiver().host,
    )
    listener = stack.enter_context(supervisor.listen("127.0.0.1", 0))
    log = stack.enter_context((tmp_path / "log").open("ab"))
    for child in (
        supervisor.api_process(settings, listener, log),
        supervisor.worker_process(settings, log),
    ):
        child.start()
        stack.callback(child.stop)
    api = Api(f"http://127.0.0.1:{listener.getsockname()[1]}", "x")
    eventually(lambda: api.get("/readyz").is_success)
    inbox = shared_receiver().inbox()
    assert api.post("/v1/webhooks", json={"url": inbox.url, "types": ["job.ended"]}).is_success
    body = {"panel": api.small_panel(), "spec": SMALL_SPEC}
    accepted = [api.post("/v1/models", json=body) for _ in range(20)]
    assert {api.wait(each)["status"] for each in accepted} == {"succeeded"}
    ids = {each.json()["id"] for each in accepted}
    eventually(lambda: {event["data"]["job"] for event in inbox.events} == ids)

    master.kill()
    assert api.small_model()
    eventually(lambda: api.get("/readyz").is_success)
    written = (tmp_path / "log").read_text()
    assert "SHORT ENOUGH TO GUESS" in written
    assert not any(word in written for word in ("sesame", "secret", "prepared statement"))


def test_a_role_keeps_its_rights_through_a_migration_and_cannot_change_the_audit_log(
    service, role, stack
):
    url = stack.enter_context(scratch_database(service.settings.database))
    owner, runner = connected(stack, url), connected(stack, url.replace("creditcycle@", f"{role}@"))
    with owner.begin() as connection:
        migrations.upgrade(connection, "0001")
    with pytest.raises(SetupError, match="--grant-to"):
        migrations.wait_for_database(runner, migrated=True)
    with pytest.raises(SetupError, match="no role 'nobody here'"):
        supervisor.set_up_database(owner, settings_with(), ["nobody here"])
    execute(owner, f"GRANT SELECT, INSERT ON ALL TABLES IN SCHEMA public TO {role}")
    supervisor.set_up_database(owner, settings_with())
    for table in ("turns", "alerts", "events", "webhooks", "deliveries"):
        execute(runner, f"DELETE FROM {table}")
    for statement in ("DELETE FROM audit", "DROP TRIGGER append_only ON audit"):
        with pytest.raises(ProgrammingError, match=r"permission denied|must be owner"):
            execute(runner, statement)


@pytest.mark.parametrize(
    "form",
    [
        "postgresql://creditcycle:a%20b@/postgres?host={folder}&",
        "postgresql+psycopg://creditcycle@/postgres?host={nowhere}&host={folder}&",
        "postgres://creditcycle@/postgres?host={nowhere}&host={folder}&port=5432&",
        "postgresql://creditcycle@{nowhere}:5432,{folder}:5432/postgres?",
    ],
)
def test_both_kinds_of_connection_take_the_same_urls(service, stack, tmp_path, form):
    folder = database.parameters(service.settings.database)["host"]
    url = form.format(folder=quote(folder, safe=""), nowhere=quote(str(tmp_path), safe=""))
    url += "options=-c%20search_path%3Drisk"

    async def on_the_event_loop():
        async with await database.connect_async(url) as connection:
            assert await database.has_own_session(connection)
            return (await (await connection.execute("SHOW search_path")).fetchone())[0]

    with connected(stack, url).connect() as connection:
        assert connection.scalar(text("SHOW search_path")) == "risk"
    assert asyncio.run(on_the_event_loop()) == "risk"


@pytest.mark.parametrize(
    "bad",
    [
        {"database_url": "postgresql://user:sesame@host/db?no_such_option=1"},
        {"database_url": "postgresql://user:open@sesame@host/db"},
        {"database_url": "mysql://user:sesame@host/db"},
        {"broker_url": "redis://:sesame/1@host"},
        {"broker_url": "rediss://:sesame@host?ssl_cert_reqs=requierd"},
        {"broker_url": "redis://:sesame@host?ssl_ca_certs=ca.pem"},
        {"broker_url": "sentinel://:sesame@host"},
    ],
)
def test_a_bad_url_is_refused_without_its_password(bad):
    good = {"database_url": "postgresql://user@host/db", "broker_url": "redis://host"}
    with pytest.raises(SetupError, match=next(iter(bad)).upper()) as refusal:
        celery_app(settings_with(**good | bad))
    assert "sesame" not in str(refusal.value)


@pytest.mark.parametrize("said", ["a://u:se/sa@me@h/d", "a://:sesame@h", "password='open sesame'"])
def test_the_log_hides_a_password_that_a_library_quotes(said):
    line = logs._render({"error": f"cannot use {said} now"})
    assert "sa" not in line.replace("password", "") and line.endswith(' now"}')


def is_reached(settings):
    """Whether Celery can send, and whether the check of readiness says so."""
    is_sent = False
    with celery_app(settings) as app, app.connection() as connection, suppress(OperationalError):
        connection.ensure_connection(max_retries=0)
        is_sent = bool(app.send_task(TASK, args=[""], connection=connection))
    return is_sent, Broker(settings).is_up()


def test_tls_to_redis_is_verified_unless_the_url_says_not_to(stack, tmp_path):
    certificate, key = servers.self_signed(tmp_path, "localhost")
    port = stack.enter_context(servers.tls_redis(certificate, key)).port
    watching = [f"sentinel monitor jobs localhost {port} 1", "tls-replication yes"]
    names = ["sentinel resolve-hostnames yes", "sentinel announce-hostnames yes"]
    lines = [*names, *watching, f"tls-ca-cert-file {certificate}"]
    sentinel = servers.tls_redis(certificate, key, *lines, arguments=["--sentinel"])
    watched = f"sentinel://localhost:{stack.enter_context(sentinel).port}?master_name=jobs&ssl=true"
    for url, is_accepted in {
        f"rediss://localhost:{port}": False,
        f"rediss://127.0.0.1:{port}?ssl_ca_certs={certificate}": False,
        f"rediss://localhost:{port}/0?ssl_ca_certs={certificate}": True,
        f"rediss://127.0.0.1:{port}?ssl_cert_reqs=CERT_NONE": True,
        watched: False,
        f"{watched}&ssl_ca_certs={certificate}": True,
    }.items():
        settings = settings_with(database_url="postgresql:///none", broker_url=url)
        assert is_reached(settings) == (is_accepted, is_accepted), url
