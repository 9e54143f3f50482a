"""Bearer tokens signed by the bank's OpenID Connect provider."""

import asyncio
import re
import time
from dataclasses import dataclass
from typing import Any

import httpx
import jwt
import structlog
from cachetools import LRUCache

from creditcycle_service.errors import ApiError, unauthorized
from creditcycle_service.settings import Settings
from creditcycle_service.store.keys import WORKSPACE_PATTERN, Scope

# Public-key algorithms only: with a shared secret, whoever can verify a token can forge one.
_ALGORITHMS = [f"{kind}{bits}" for kind in ("RS", "PS", "ES") for bits in (256, 384, 512)]
_LEEWAY_SECONDS = 10
_KEYS_LAST_SECONDS = 300
_FETCH_PAUSE_SECONDS = 1
_TIMEOUT_SECONDS = 5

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
        self._is_failing = False
        self._fetching: asyncio.Task[None] | None = None

    async def verify(self, token: str) -> Claims:
        claims = self._verified.get(token)
        if claims is None or claims.trusted_until <= time.time():
            claims = self._verified[token] = await self._verify(token)
        return claims

    async def _verify(self, token: str) -> Claims:
        try:
            key = await self._key(jwt.get_unverified_header(token).get("kid"))
            claims = jwt.decode(
                token,
                key.key,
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
        given = _claim(claims, claim)
        names = given if isinstance(given, list) else [given]
        if len(names) > 1:
            raise ApiError(403, f"The token's claim {claim!r} names several workspaces, not one.")
        if not (names and isinstance(names[0], str) and re.fullmatch(WORKSPACE_PATTERN, names[0])):
            raise ApiError(403, f"The token's claim {claim!r} does not name a workspace.")
        return names[0]

    def _scope(self, claims: dict[str, Any]) -> Scope:
        """The first claim that names a scope decides, so a role cannot widen a narrowed token."""
        searched = self._settings.oidc_scope_claim.replace(",", " ").split()
        for claim in searched:
            given = _claim(claims, claim)
            granted = given if isinstance(given, list) else str(given).split()
            for scope in reversed(Scope):
                if f"creditcycle:{scope}" in granted:
                    return scope
        names = ", ".join(f"creditcycle:{scope}" for scope in Scope)
        raise ApiError(403, f"The token holds none of {names} in {' or '.join(searched)}.")

    async def _key(self, id: str | None) -> jwt.PyJWK:
        """An unknown id may be a key that was just rotated in, so it makes us ask again.

        One thread asks, and the requests that wait for it hold none.
        """
        now = time.monotonic()
        wanted = id not in self._keys or now - self._fetched > _KEYS_LAST_SECONDS
        if wanted and self._fetching is None and now - self._tried > _FETCH_PAUSE_SECONDS:
            self._fetching = asyncio.create_task(self._refresh())
        if self._fetching and id not in self._keys:
            await asyncio.wait([self._fetching], timeout=_TIMEOUT_SECONDS)
        elif self._fetching and wanted and not self._is_failing:
            # A key that the provider has withdrawn should stop working with this request.
            await asyncio.wait([self._fetching], timeout=_FETCH_PAUSE_SECONDS)
        if id in self._keys:
            return self._keys[id]
        if self._fetching or self._is_failing:
            raise ApiError(
                503, "The OIDC provider cannot be reached.", headers={"Retry-After": "5"}
            )
        raise unauthorized("The token is not signed with a key of the OIDC provider.")

    async def _refresh(self) -> None:
        try:
            self._keys = await asyncio.to_thread(self._fetch_keys)
            self._fetched, self._is_failing = time.monotonic(), False
        except (httpx.HTTPError, jwt.PyJWTError, KeyError, TypeError, ValueError) as error:
            log.error("OIDC provider unreachable", error=str(error))
            self._is_failing = True
        finally:
            self._fetching, self._tried = None, time.monotonic()

    def _fetch_keys(self) -> dict[str | None, jwt.PyJWK]:
        with httpx.Client(timeout=_TIMEOUT_SECONDS) as web:
            url = self._settings.oidc_jwks_url
            if url is None:
                issuer = str(self._settings.oidc_issuer).rstrip("/")
                found = web.get(f"{issuer}/.well-known/openid-configuration").raise_for_status()
                url = found.json()["jwks_uri"]
            published = jwt.PyJWKSet.from_dict(web.get(url).raise_for_status().json())
        return {key.key_id: key for key in published.keys if key.public_key_use != "enc"}


def _claim(claims: Any, name: str) -> Any:
    """Dots lead into nested claims, as in `realm_access.roles`, unless they are part of a name."""
    if not isinstance(claims, dict):
        return None
    if name in claims:
        return claims[name]
    parent = max((key for key in claims if name.startswith(f"{key}.")), key=len, default=None)
    return None if parent is None else _claim(claims[parent], name[len(parent) + 1 :])
