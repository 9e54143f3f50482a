"""HTTP with retries. A change carries one idempotency key through all its tries."""

import random
import uuid
from collections.abc import Mapping
from time import sleep
from typing import Any
from urllib.parse import quote

import httpx

from creditcycle_client.answers import Answer
from creditcycle_client.encoding import to_json
from creditcycle_client.errors import ClientError, RefusedError, UnreachableError

_PASSING = {429, 502, 503, 504}
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 30.0
_LOOPBACK = {"127.0.0.1", "localhost", "::1"}


class Connection:
    def __init__(self, url: str, key: str, *, timeout: float, retries: int) -> None:
        address = _address(url)
        if not (key.isascii() and key.isprintable()):
            raise ClientError("The API key holds characters that no key has.")
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._retries = retries
        self._http = httpx.Client(
            base_url=self.url,
            headers={"Authorization": f"Bearer {key}"},
            timeout=httpx.Timeout(timeout, connect=min(timeout, 10)),
            # A company's proxy cannot reach this machine's own service.
            trust_env=address.host not in _LOOPBACK,
        )

    def get(self, path: str, query: Mapping[str, Any] | None = None) -> Answer:
        return _answer(self.send("GET", path, query))

    def change(
        self, method: str, path: str, body: Any, query: Mapping[str, Any] | None = None
    ) -> Answer:
        content = body if isinstance(body, bytes) else to_json(body)
        headers = {"Content-Type": "application/json"}
        return _answer(self.send(method, path, query, content=content, headers=headers))

    def download(self, path: str, body: Any, query: Mapping[str, Any], media_type: str) -> bytes:
        headers = {"Content-Type": "application/json", "Accept": media_type}
        return self.send("POST", path, query, content=to_json(body), headers=headers).content

    def upload(self, path: str, files: list[Any], query: Mapping[str, Any] | None = None) -> Answer:
        return _answer(self.send("POST", path, query, files=files))

    def send(
        self,
        method: str,
        path: str,
        query: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
        **body: Any,
    ) -> httpx.Response:
        """A successful response. A query's values of None are left out."""
        params = {name: value for name, value in (query or {}).items() if value is not None}
        headers = dict(headers or {})
        if method != "GET":
            headers["Idempotency-Key"] = str(uuid.uuid4())
        for attempt in range(self._retries + 1):
            pause = _FIRST_PAUSE * 2**attempt * random.uniform(0.75, 1.25)
            failure: ClientError
            try:
                response = self._http.request(
                    method, path, params=params or None, headers=headers, **body
                )
            except httpx.TransportError as error:
                cause = str(error).rstrip(".") or type(error).__name__
                failure = UnreachableError(f"No answer from {self.url}: {cause}.")
            else:
                if response.is_success:
                    return response
                failure = _refusal(response)
                if response.status_code not in _PASSING:
                    break
                asked = response.headers.get("Retry-After", "")
                pause = max(pause, int(asked)) if asked.isdecimal() else pause
            if attempt < self._retries:
                sleep(min(pause, _LONGEST_PAUSE))
        raise failure

    def close(self) -> None:
        self._http.close()


def id_of(thing: Any) -> str:
    """Of an id, an alias, or anything that has an id."""
    return thing if isinstance(thing, str) else thing.id


def route(collection: str, thing: Any, *rest: str) -> str:
    """`/v1/collection/id/rest`, whatever characters the names hold."""
    steps = (quote(step, safe="").replace(".", "%2E") for step in (id_of(thing), *rest))
    return "/".join([f"/v1/{collection}", *steps])


def _address(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host:
        raise ClientError(f"The service's URL must be like http://127.0.0.1:8000, not {url!r}.")
    return address


def _answer(response: httpx.Response) -> Answer:
    if not response.headers.get("Content-Type", "").startswith("application/json"):
        raise UnreachableError(f"What answers at {response.url} is not creditcycle.")
    return Answer(response.json())


def _refusal(response: httpx.Response) -> RefusedError:
    if response.headers.get("Content-Type", "").startswith("application/problem+json"):
        return RefusedError(response.json())
    detail = f"{response.url} answered {response.status_code} {response.reason_phrase}."
    return RefusedError({"status": response.status_code, "detail": detail})
