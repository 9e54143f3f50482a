"""Bearer tokens signed by the bank's OpenID Connect provider."""

import re
import threading
import time
from dataclasses import dataclass
from typing import Any

import httpx
import jwt
import structlog
from cachetools import LRUCache
from starlette.concurrency import run_in_threadpool

from creditcycle_service.errors import ApiError, unauthorized
from creditcycle_service.settings import Settings
from creditcycle_service.store.keys import WORKSPACE_PATTERN, Scope

# Public-key algorithms only: with a shared secret, whoever can verify a token can forge one.
_ALGORITHMS = [f"{kind}{bits}" for kind in ("RS", "PS", "ES") for bits in (256, 384, 512)]
_LEEWAY_SECONDS = 10
_KEYS_LAST_SECONDS = 300
_FETCH_PAUSE_SECONDS = 1

log = structlog.get_logger()


@dataclass(frozen=True)
class Claims:
    subject: str
    workspace: str
    scope: Scope
    trusted_until: float


class Provider:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._verified: LRUCache[str, Claims] = LRUCache(4096)
        self._keys: dict[str | None, jwt.PyJWK] = {}
        self._fetched = self._tried = float("-inf")
        self._lock = threading.Lock()

    async def verify(self, token: str) -> Claims:
        claims = self._verified.get(token)
        if claims is None or claims.trusted_until <= time.time():
            claims = self._verified[token] = await run_in_threadpool(self._verify, token)
        return claims

    def _verify(self, token: str) -> Claims:
        try:
            claims = jwt.decode(
                token,
                self._key(jwt.get_unverified_header(token).get("kid")).key,
                algorithms=_ALGORITHMS,
                audience=self._settings.oidc_audience,
                issuer=self._settings.oidc_issuer,
                leeway=_LEEWAY_SECONDS,
                options={"require": ["exp", "iss", "aud", "sub"]},
            )
        except (jwt.PyJWTError, TypeError) as error:
            raise unauthorized(f"The token is not valid: {error}.") from None
        until = min(float(claims["exp"]), time.time() + _KEYS_LAST_SECONDS)
        return Claims(claims["sub"], self._workspace(claims), self._scope(claims), until)

    def _workspace(self, claims: dict[str, Any]) -> str:
        claim = self._settings.oidc_workspace_claim
        name = claims.get(claim)
        if not isinstance(name, str) or not re.fullmatch(WORKSPACE_PATTERN, name):
            raise ApiError(403, f"The token's claim {claim!r} does not name a workspace.")
        return name

    def _scope(self, claims: dict[str, Any]) -> Scope:
        claim = self._settings.oidc_scope_claim
        given = claims.get(claim)
        granted = given if isinstance(given, list) else str(given).split()
        for scope in reversed(Scope):
            if f"creditcycle:{scope}" in granted:
                return scope
        names = ", ".join(f"creditcycle:{scope}" for scope in Scope)
        raise ApiError(403, f"The token's claim {claim!r} holds none of {names}.")

    def _key(self, id: str | None) -> jwt.PyJWK:
        """An unknown id may be a key that was just rotated in, so it makes us ask again."""
        with self._lock:
            now = time.monotonic()
            wanted = id not in self._keys or now - self._fetched > _KEYS_LAST_SECONDS
            if wanted and now - self._tried > _FETCH_PAUSE_SECONDS:
                try:
                    self._keys, self._fetched = self._fetch_keys(), now
                except (httpx.HTTPError, jwt.PyJWTError, KeyError, ValueError) as error:
                    log.error("OIDC provider unreachable", error=str(error))
                self._tried = time.monotonic()
        if not self._keys:
            raise ApiError(
                503, "The OIDC provider cannot be reached.", headers={"Retry-After": "5"}
            )
        if id not in self._keys:
            raise unauthorized("The token is not signed with a key of the OIDC provider.")
        return self._keys[id]

    def _fetch_keys(self) -> dict[str | None, jwt.PyJWK]:
        with httpx.Client(timeout=5) as web:
            url = self._settings.oidc_jwks_url
            if url is None:
                issuer = str(self._settings.oidc_issuer).rstrip("/")
                found = web.get(f"{issuer}/.well-known/openid-configuration").raise_for_status()
                url = found.json()["jwks_uri"]
            published = jwt.PyJWKSet.from_dict(web.get(url).raise_for_status().json())
        return {key.key_id: key for key in published.keys if key.public_key_use != "enc"}
