"""A second API process on the same database, with OIDC, CORS, a proxy and tight limits."""

import itertools
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from sqlalchemy.orm import Session

from creditcycle_service import supervisor
from creditcycle_service.store import keys
from creditcycle_service.store.audit import Actor
from tests.service.harness import PATIENCE, Api, eventually, expect, new_caller, small_rows

SIGNING_KEY = rsa.generate_private_key(65537, 2048)
ORIGIN = "https://risk.bank.test"
HOSTS = itertools.count(1)


@pytest.fixture(scope="module")
def provider():
    """A stand-in for the bank's provider: its two documents, on loopback."""

    class Documents(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.set()
            server.answering.wait(PATIENCE)
            found = {"keys": server.keys} if self.path == "/keys" else {"jwks_uri": f"{url}/keys"}
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(found).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Documents) as server:
        url = server.url = f"http://127.0.0.1:{server.server_port}"
        public = jwt.algorithms.RSAAlgorithm.to_jwk(SIGNING_KEY.public_key(), as_dict=True)
        server.asked, server.answering = threading.Event(), threading.Event()
        server.answering.set()
        server.keys = [public | {"kid": "first"}]
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def url(service, service_log, provider):
    chosen = {
        "oidc_issuer": provider.url,
        "oidc_audience": "creditcycle",
        "cors_origins": (ORIGIN,),
        "root_path": "/risk/",
        "requests_per_second": 4,
        "failed_sign_ins_per_second": 0.4,
        "max_json_bytes": 5000,
        "max_upload_bytes": 20_000,
    }
    with supervisor.listen("127.0.0.1", 0) as listener, service_log.open("ab") as log:
        process = supervisor.api_process(service.settings.model_copy(update=chosen), listener, log)
        process.start()
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        try:
            httpx.get(f"{address}/healthz", timeout=120, trust_env=False)
            yield address
        finally:
            process.stop()


def from_elsewhere(caller, address=None):
    """As a proxy on this machine would pass its requests on. By default, from a new address."""
    caller.headers["X-Forwarded-For"] = address or f"192.0.2.{next(HOSTS)}"
    caller.headers["X-Forwarded-Proto"] = "https"
    return caller


@pytest.fixture
def limited(url, team):
    return Api(url, team.key)


@pytest.fixture
def bearer(url, provider, team):
    def with_token(key=SIGNING_KEY, algorithm="RS256", kid="first", **changes):
        claims = {
            "iss": provider.url,
            "aud": "creditcycle",
            "sub": f"analyst-of-{team.workspace}",
            "exp": time.time() + 600,
            "workspace": team.workspace,
            "scope": "openid creditcycle:write",
        } | changes
        claims = {name: value for name, value in claims.items() if value is not None}
        return from_elsewhere(Api(url, jwt.encode(claims, key, algorithm, {"kid": kid})))

    return with_token


def test_a_token_gives_its_workspace_and_scope(bearer, team):
    panel = bearer().small_panel()
    assert team.read("/v1/audit", target=panel)["rows"][0]["actor"].startswith("oidc:analyst-of")
    expect(403, bearer().get("/v1/keys"))
    expect(403, bearer(scope=["creditcycle:read"]).delete(f"/v1/panels/{panel}"))
    expect(404, bearer(workspace="never-seen-before").get(f"/v1/panels/{panel}"))


@pytest.mark.parametrize(
    ("status", "changes"),
    [
        (401, {"exp": 1_000_000}),
        (401, {"exp": None}),
        (401, {"aud": "another-service"}),
        (401, {"iss": "https://another-provider.test"}),
        (401, {"key": rsa.generate_private_key(65537, 2048)}),
        (401, {"key": ec.generate_private_key(ec.SECP256R1()), "algorithm": "ES256"}),
        (401, {"key": None, "algorithm": "none"}),
        (401, {"key": "a shared secret of thirty-two bytes", "algorithm": "HS256"}),
        (401, {"kid": "unknown"}),
        (403, {"scope": "openid admin"}),
        (403, {"workspace": None}),
        (403, {"workspace": []}),
        (403, {"workspace": ["one", "another"]}),
        (403, {"workspace": "a, default"}),
    ],
)
def test_a_bad_token_is_refused(bearer, status, changes):
    expect(status, bearer(**changes).get("/v1/models"))


@pytest.mark.parametrize(
    ("scope", "claims"),
    [
        ("admin", {"scope": "openid", "realm_access": {"roles": ["user", "creditcycle:admin"]}}),
        ("admin", {"scope": None, "scp": "access_as_user", "roles": ["creditcycle:admin"]}),
        ("admin", {"scope": None, "scp": "creditcycle:admin", "roles": ["Reader"]}),
        ("read", {"scope": "creditcycle:read", "roles": ["creditcycle:admin"]}),
    ],
)
def test_the_first_claim_that_names_a_scope_decides(bearer, team, scope, claims):
    caller = bearer(workspace=[team.workspace], **claims)
    caller.read("/v1/models")
    assert caller.get("/v1/keys").status_code == {"admin": 200, "read": 403}[scope]


def test_a_provider_that_hangs_holds_up_only_tokens_with_unknown_keys(bearer, provider, limited):
    bearer().read("/v1/models")
    stranger = bearer(kid="not yet seen")
    provider.asked.clear()
    provider.answering.clear()
    with ThreadPoolExecutor(50) as pool:
        try:
            time.sleep(1.1)  # The pause between two requests to the provider.
            waiting = [pool.submit(stranger.get, "/v1/models") for _ in range(50)]
            assert provider.asked.wait(PATIENCE)
            limited.read("/v1/models")
            bearer(sub="another analyst").read("/v1/models")
        finally:
            provider.answering.set()
    assert {each.result().status_code for each in waiting} <= {401, 429, 503}


def test_a_key_that_the_provider_rotates_in_is_found(bearer, provider):
    key = ec.generate_private_key(ec.SECP256R1())
    public = jwt.algorithms.ECAlgorithm.to_jwk(key.public_key(), as_dict=True)
    provider.keys.append(public | {"kid": "second"})
    caller = bearer(key=key, algorithm="ES256", kid="second")
    eventually(lambda: caller.get("/v1/models").is_success)


def test_a_change_through_one_api_process_shows_at_once_in_another(limited, team):
    model = team.small_model()
    path = f"/v1/models/{model}/factors"
    assert limited.read(path) == limited.read(path)
    body = {"tables": {"defaults": small_rows(2020, 2020)}}
    expect(201, team.post(f"/v1/models/{model}/observations", json=body))
    assert limited.read(path)["revision"] == 2
    expect(204, team.delete(f"/v1/models/{model}"))
    expect(404, limited.get(path))


def test_cors_opens_to_the_configured_origin_alone(limited):
    for origin, allowed in ((ORIGIN, ORIGIN), ("https://elsewhere.test", None)):
        asked = {"Origin": origin, "Access-Control-Request-Method": "POST"}
        answer = limited.options("/v1/models", headers=asked)
        assert answer.headers.get("access-control-allow-origin") == allowed


def test_a_caller_past_its_rate_is_told_when_to_return(service, url, limited):
    answers = (limited.get("/v1/aliases") for _ in range(1000))
    refused = next(answer for answer in answers if answer.status_code != 200)
    expect(429, refused)
    Api(url, new_caller(service).key).read("/v1/aliases")
    time.sleep(int(refused.headers["Retry-After"]))
    limited.read("/v1/aliases")


def test_too_large_a_body_is_refused_whether_or_not_it_says_its_length(limited):
    as_json = {"Content-Type": "application/json"}
    expect(413, limited.post("/v1/models", content=b" " * 5001, headers=as_json))
    expect(413, limited.post("/v1/models", content=iter([b" " * 3000] * 2), headers=as_json))
    expect(413, limited.post("/v1/panels", files={"macro": b"1" * 20_000}))
    expect(422, limited.post("/v1/panels", files={"macro": b"1\n" * 5000}))


def test_wrong_keys_are_slowed_and_logged_by_address_and_right_ones_are_not(url, team, service_log):
    guessers = [from_elsewhere(Api(url, f"guess {k}"), "198.51.100.7") for k in range(12)]
    with ThreadPoolExecutor(12) as pool:
        answers = [pool.submit(guesser.get, "/v1/models") for guesser in guessers]
        eventually(lambda: any(a.done() and a.result().status_code == 429 for a in answers))
        from_elsewhere(Api(url, team.key), "198.51.100.7").read("/v1/models")
        expect(401, from_elsewhere(Api(url, "a guess")).get("/v1/models"))
    assert {answer.result().status_code for answer in answers} == {401, 429}
    lines = [line for line in service_log.read_text().splitlines() if '"status":401' in line]
    assert any('"client":"198.51.100.7"' in line for line in lines)


@pytest.mark.parametrize("prefix", ["", "/risk"], ids=["stripped", "passed on"])
def test_addresses_keep_the_proxys_scheme_and_prefix(limited, prefix):
    caller = from_elsewhere(limited)
    assert (
        caller.get(f"{prefix}/v1/models/?limit=1").headers["Location"] == "/risk/v1/models?limit=1"
    )
    made = caller.post(f"{prefix}/v1/portfolios", json={"rows": [{"ead": 1, "pd": 0.1, "lgd": 1}]})
    assert caller.read(made.headers["Location"])["id"] == made.json()["id"]
    assert made.headers["Location"].startswith("/risk/v1/")
    assert "openapi.json" in caller.get(f"{prefix}/docs").text
    assert caller.get(f"{prefix}/static-offline-docs/swagger-ui.css").is_success
    assert caller.read(f"{prefix}/openapi.json")["servers"] == [{"url": "/risk"}]
    expect(401, from_elsewhere(Api(limited.url, "wrong")).get(f"{prefix}/v1/models"))


def test_many_requests_with_one_chosen_key_are_not_taken_for_guesses(service, url, team):
    secret = f"the chosen key of {team.workspace}"
    with Session(service.engine) as db, db.begin():
        keys.create(db, Actor(team.workspace, "tests"), "chosen", keys.Scope.READ, secret=secret)
    caller = from_elsewhere(Api(url, secret))
    with ThreadPoolExecutor(15) as pool:
        assert all(answer.is_success for answer in pool.map(caller.get, ["/v1/models"] * 15))
