"""The broker's URL, read once for both Celery and our own checks. No error repeats any of it."""

import re
import ssl
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

import redis

from creditcycle_service.errors import SetupError

_SENTINEL_PORT = 26379
_VERIFY = {"none": ssl.CERT_NONE, "optional": ssl.CERT_REQUIRED, "required": ssl.CERT_REQUIRED}


@dataclass(frozen=True, repr=False)
class RedisAddress:
    url: str
    """As Celery takes it, without the options below."""
    tls: dict[str, Any]
    """redis-py's `ssl_` options. Empty without TLS."""
    sentinel: dict[str, Any] = field(default_factory=dict)
    """Celery's transport options. Empty without Sentinel."""

    def client(self, timeout: float) -> redis.Redis:
        options = _patience(timeout) | self.tls
        if not self.sentinel:
            url = self.url.replace("redis+socket://", "unix://").replace("virtual_host=", "db=")
            return redis.Redis.from_url(url, **options)
        parts = [urlsplit(each) for each in self.url.split(";")]
        sentinels = redis.Sentinel(
            [(str(each.hostname), each.port or _SENTINEL_PORT) for each in parts],
            sentinel_kwargs=self.sentinel["sentinel_kwargs"],
        )
        return sentinels.master_for(
            self.sentinel["master_name"],
            username=unquote(parts[0].username or "") or None,
            password=unquote(parts[0].password or "") or None,
            db=int(parts[0].path.strip("/") or 0),
            ssl=bool(self.tls),
            **options,
        )


def read(url: str, timeout: float) -> RedisAddress:
    scheme = url.partition("://")[0]
    try:
        if scheme == "sentinel":
            return _sentinels(url, timeout)
        if scheme in ("redis", "rediss", "redis+socket"):
            urlsplit(url).port  # noqa: B018
            address, _, query = url.partition("?")
            options = dict(parse_qsl(query))
            tls = _tls(options, scheme == "rediss")
            return RedisAddress(f"{address}?{urlencode(options)}".removesuffix("?"), tls)
    except ValueError:
        raise _bad("has a bad host, port or database. Percent-encode the password") from None
    raise _bad("must begin with redis://, rediss://, redis+socket:// or sentinel://")


def _tls(options: dict[str, str], is_wanted: bool) -> dict[str, Any]:
    """Takes its options out. Celery would accept any certificate unless told otherwise."""
    tls: dict[str, Any] = {n: options.pop(n) for n in list(options) if n.startswith("ssl_")}
    if not is_wanted:
        if tls:
            raise _bad("has ssl_ options but no TLS: use rediss://, or ssl=true for Sentinel")
        return {}
    verify = _VERIFY.get(tls.get("ssl_cert_reqs", "required").lower().removeprefix("cert_"))
    if verify is None:
        raise _bad("must give ssl_cert_reqs as required or none")
    by_name = tls.get("ssl_check_hostname", "true").lower() not in ("false", "no", "0")
    return tls | {"ssl_cert_reqs": verify, "ssl_check_hostname": bool(verify) and by_name}


def _sentinels(url: str, timeout: float) -> RedisAddress:
    """Celery's form, with `;` between whole URLs, or one URL with commas between its hosts."""
    parts = [urlsplit(each) for each in re.split(";(?=sentinel://)", url)]
    options = {name: value for each in parts for name, value in parse_qsl(each.query)}
    hosts = [host for each in parts for host in each.netloc.rpartition("@")[2].split(",")]
    user = next((each.netloc.rpartition("@")[0] for each in parts if "@" in each.netloc), "")
    database = next((int(each.path[1:]) for each in parts if each.path[1:]), 0)
    if "master_name" not in options:
        raise _bad("must name Sentinel's master, as in sentinel://h1,h2/0?master_name=NAME")
    tls = _tls(options, options.pop("ssl", "").lower() in ("true", "yes", "1"))
    own = _patience(timeout) | ({"ssl": True, **tls} if tls else {})
    own |= {name: options.pop(f"sentinel_{name}", None) for name in ("username", "password")}
    sentinel = {"master_name": options.pop("master_name"), "sentinel_kwargs": own}
    if options:
        raise _bad(f"has an option that Sentinel does not take: {min(options)}")
    login = f"{quote(user, safe=':%')}@" if user else ""
    ports = [host if urlsplit(f"//{host}").port else f"{host}:{_SENTINEL_PORT}" for host in hosts]
    urls = [f"sentinel://{login}{host}/{database}" for host in ports]
    return RedisAddress(";".join(urls), tls, sentinel)


def _patience(timeout: float) -> dict[str, Any]:
    return {"socket_timeout": timeout, "socket_connect_timeout": timeout, "retry": None}


def _bad(cause: str) -> SetupError:
    return SetupError(f"CREDITCYCLE_BROKER_URL {cause}.")
