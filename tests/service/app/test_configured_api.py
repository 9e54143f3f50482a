"""A second API process on the same database, with OIDC, CORS and tight limits configured."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from creditcycle_service import supervisor
from tests.service.harness import Api, eventually, expect, new_caller, small_rows

SIGNING_KEY = rsa.generate_private_key(65537, 2048)
ORIGIN = "https://risk.bank.test"


@pytest.fixture(scope="module")
def provider():
    """A stand-in for the bank's provider: its two documents, on loopback."""

    class Documents(BaseHTTPRequestHandler):
        def do_GET(self):
            found = {"keys": server.keys} if self.path == "/keys" else {"jwks_uri": f"{url}/keys"}
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(found).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Documents) as server:
        url = server.url = f"http://127.0.0.1:{server.server_port}"
        public = jwt.algorithms.RSAAlgorithm.to_jwk(SIGNING_KEY.public_key(), as_dict=True)
        server.keys = [public | {"kid": "first"}]
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def url(service, provider):
    chosen = {
        "oidc_issuer": provider.url,
        "oidc_audience": "creditcycle",
        "cors_origins": (ORIGIN,),
        "requests_per_second": 4,
        "max_json_bytes": 5000,
        "max_upload_bytes": 20_000,
    }
    with supervisor.listen("127.0.0.1", 0) as listener:
        process = supervisor.api_process(service.settings.model_copy(update=chosen), listener, None)
        process.start()
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        try:
            httpx.get(f"{address}/healthz", timeout=120, trust_env=False)
            yield address
        finally:
            process.stop()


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
        return Api(url, jwt.encode(claims, key, algorithm, {"kid": kid}))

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
        (403, {"workspace": "a, default"}),
    ],
)
def test_a_bad_token_is_refused(bearer, status, changes):
    expect(status, bearer(**changes).get("/v1/models"))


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
