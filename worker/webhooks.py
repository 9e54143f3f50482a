"""Sending events to webhooks, from a worker's main process, where they take no job's place.

Each webhook that has something due gets a thread, so a slow receiver holds up only itself.
"""

import asyncio
import base64
import hmac
import ssl
import threading
import time
from functools import cached_property

import httpx
import orjson
import structlog
from sqlalchemy import Engine

from creditcycle_service import VERSION
from creditcycle_service.settings import Settings
from creditcycle_service.store import database, deliveries
from creditcycle_service.store.database import UNAVAILABLE
from creditcycle_service.store.deliveries import Attempt, Outcome
from creditcycle_service.webhook_address import RefusedAddress, allowed_url

_SECONDS_TO_RECORD = 5

log = structlog.get_logger()


class WebhookSender:
    def __init__(self, settings: Settings, engine: Engine) -> None:
        self._settings = settings
        self._sessions = database.sessions(engine, silence_seconds=settings.lease_seconds)
        self._stopped = threading.Event()
        self._busy: set[str] = set()

    def start(self) -> None:
        threading.Thread(target=self._watch, name="webhooks", daemon=True).start()

    def stop(self) -> None:
        """An attempt that is cut short is repeated, by whichever worker is there."""
        self._stopped.set()

    def _watch(self) -> None:
        while not self._stopped.wait(self._settings.sweep_seconds):
            try:
                with self._sessions() as db:
                    due = deliveries.webhooks_due(db)
                for webhook in set(due) - self._busy:
                    threading.Thread(target=self._drain, args=[webhook], daemon=True).start()
            except UNAVAILABLE:
                continue  # The janitor logs the outage.
            except Exception:
                log.exception("looking for deliveries failed")

    def _drain(self, webhook: str) -> None:
        self._busy.add(webhook)
        try:
            while not self._stopped.is_set() and self.send_next(webhook):
                pass
        except UNAVAILABLE as error:
            log.error("database unreachable", error=str(error))
        except Exception:
            log.exception("delivery raised", webhook=webhook)
        finally:
            self._busy.discard(webhook)

    def send_next(self, webhook: str) -> bool:
        """Make one attempt. False if the webhook has nothing due."""
        seconds = self._settings.webhook_timeout_seconds + _SECONDS_TO_RECORD
        with self._sessions.begin() as db:
            attempt = deliveries.claim(db, webhook, seconds)
        if attempt is None:
            return False
        began = time.monotonic()
        outcome = Outcome(*self._send(attempt), seconds=round(time.monotonic() - began, 3))
        with self._sessions.begin() as db:
            deliveries.finish(db, attempt, outcome)
        told = {"webhook": webhook, "event_id": attempt.event["id"], "attempt": attempt.number}
        if outcome.error:
            log.warning("event not delivered", **told, **vars(outcome))
        else:
            log.info("event delivered", **told, seconds=outcome.seconds)
        return True

    def _send(self, attempt: Attempt) -> tuple[int | None, str | None]:
        """The receiver's status, and what went wrong."""
        try:
            url = allowed_url(attempt.url, self._settings.webhook_hosts)
            status = asyncio.run(self._post(url, attempt))
        except RefusedAddress as refusal:
            return None, str(refusal)
        except TimeoutError:
            return None, f"No answer came within {self._settings.webhook_timeout_seconds:g} s."
        except httpx.ConnectError as error:
            return None, f"No connection could be made: {str(error)[:200]}"
        except (httpx.HTTPError, OSError) as error:
            # Its message may quote whatever the receiver sent.
            return None, f"The exchange failed with {type(error).__name__}."
        if httpx.codes.is_success(status):
            return status, None
        why = " Redirects are not followed." if httpx.codes.is_redirect(status) else ""
        return status, f"The receiver answered {status}.{why}"

    async def _post(self, url: httpx.URL, attempt: Attempt) -> int:
        """A coroutine, because httpx's own timeouts start again with every byte that arrives.

        It uses the bare transport, which knows no redirects and no proxies, and reads no body.
        """
        body = orjson.dumps(attempt.event, option=orjson.OPT_UTC_Z)
        headers = {"Content-Type": "application/json", "User-Agent": f"creditcycle/{VERSION}"}
        headers |= _signed(attempt.secret, attempt.event["id"], body)
        request = httpx.Request("POST", url, headers=headers, content=body)
        async with (
            httpx.AsyncHTTPTransport(verify=self._certificates) as transport,
            asyncio.timeout(self._settings.webhook_timeout_seconds),
        ):
            return (await transport.handle_async_request(request)).status_code

    @cached_property
    def _certificates(self) -> ssl.SSLContext:
        """The system's, where a bank's own authority is."""
        return ssl.create_default_context()


def _signed(secret: str, id: str, body: bytes) -> dict[str, str]:
    """The headers of the Standard Webhooks specification."""
    key, now = base64.b64decode(secret.removeprefix("whsec_")), int(time.time())
    digest = hmac.digest(key, f"{id}.{now}.".encode() + body, "sha256")
    signature = f"v1,{base64.b64encode(digest).decode()}"
    return {"webhook-id": id, "webhook-timestamp": str(now), "webhook-signature": signature}
