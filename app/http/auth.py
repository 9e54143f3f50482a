"""Authentication: who is calling.

Every request is checked against Postgres, so a revoked key fails at once on every API process.
Requests that arrive while a check is under way share the next one: under load, one SELECT serves
many, and each is still answered from a snapshot taken after it arrived.
"""

import asyncio
from dataclasses import dataclass
from functools import partial

import psycopg
from starlette.concurrency import run_in_threadpool

from creditcycle_service.app.http.oidc import Provider
from creditcycle_service.app.http.sign_ins import SignIns
from creditcycle_service.errors import unauthorized
from creditcycle_service.settings import Settings
from creditcycle_service.store import database, keys, repository
from creditcycle_service.store.keys import Scope

# A key is looked up by its digest; a token's workspace by a space and its name.
_LOOKUP = """
    SELECT k.digest, k.id, k.scope, w.name, w.generation
    FROM keys k JOIN workspaces w ON w.name = k.workspace
    WHERE k.digest = ANY(string_to_array(%(wanted)s, ','))
      AND k.revoked_at IS NULL AND (k.expires_at IS NULL OR k.expires_at > clock_timestamp())
    UNION ALL
    SELECT ' ' || name, '', 'read', name, generation
    FROM workspaces WHERE ' ' || name = ANY(string_to_array(%(wanted)s, ','))
"""


@dataclass(frozen=True, slots=True)
class Caller:
    name: str
    """As the audit log has it."""
    scope: Scope
    workspace: str
    generation: int
    """The workspace's, when the request arrived."""


class Authenticator:
    def __init__(self, settings: Settings, sessions: database.Sessions) -> None:
        self._url, self._sessions = settings.database, sessions
        self._provider = Provider(settings) if settings.oidc_issuer else None
        self._sign_ins = SignIns(settings.failed_sign_ins_per_second)
        self._connection: psycopg.AsyncConnection | None = None
        self._waiting: list[tuple[str, asyncio.Future[Caller | None]]] = []
        self._checker: asyncio.Task[None] | None = None

    async def identify(self, authorization: str, address: str) -> Caller:
        scheme, _, secret = authorization.partition(" ")
        secret = secret.strip()
        if scheme.lower() != "bearer" or not secret:
            raise unauthorized("Send an API key in the header `Authorization: Bearer KEY`.")
        if self._provider and secret.startswith("eyJ") and secret.count(".") == 2:
            bearer = partial(self._token_bearer, self._provider, secret)
            return await self._sign_ins.check(address, secret, bearer, signed=True)
        holder = partial(self._key_holder, secret)
        return await self._sign_ins.check(address, secret, holder, signed=False)

    async def close(self) -> None:
        if self._connection is not None:
            connection, self._connection = self._connection, None
            await connection.close()

    async def _key_holder(self, secret: str) -> Caller:
        caller = await self._look_up(keys.digest(secret))
        if caller is None:
            raise unauthorized("The key is unknown, expired or revoked.")
        return caller

    async def _token_bearer(self, provider: Provider, token: str) -> Caller:
        claims = await provider.verify(token)
        while (found := await self._look_up(f" {claims.workspace}")) is None:
            await run_in_threadpool(self._create_workspace, claims.workspace)
        return Caller(f"oidc:{claims.subject}", claims.scope, claims.workspace, found.generation)

    def _create_workspace(self, name: str) -> None:
        with self._sessions.begin() as db:
            repository.ensure_workspace(db, name)

    def _look_up(self, wanted: str) -> asyncio.Future[Caller | None]:
        answer = asyncio.get_running_loop().create_future()
        self._waiting.append((wanted, answer))
        if self._checker is None or self._checker.done():
            self._checker = asyncio.create_task(self._check_waiting())
        return answer

    async def _check_waiting(self) -> None:
        while self._waiting:
            batch, self._waiting = self._waiting, []
            try:
                found = await self._select({wanted for wanted, _ in batch})
            except Exception as error:
                for _, answer in batch:
                    if not answer.cancelled():
                        answer.set_exception(error)
            else:
                for wanted, answer in batch:
                    if not answer.cancelled():
                        answer.set_result(found.get(wanted))

    async def _select(self, wanted: set[str]) -> dict[str, Caller]:
        is_fresh = self._connection is None
        if self._connection is None:
            self._connection = await database.connect_async(self._url)
        try:
            if is_fresh and await database.has_own_session(self._connection):
                self._connection.prepare_threshold = 0
            cursor = await self._connection.execute(_LOOKUP, {"wanted": ",".join(wanted)})
            rows = await cursor.fetchall()
        except psycopg.Error:
            await self.close()
            if is_fresh:
                raise
            # The connection may date from before a restart of Postgres.
            return await self._select(wanted)
        return {key: Caller(name, Scope(scope), *rest) for key, name, scope, *rest in rows}
