"""Where a webhook may go. The URL that is checked is the parsed one that is then requested."""

from collections.abc import Collection

import httpx

_PORTS = {"http": 80, "https": 443}


class RefusedAddress(ValueError):
    """Its message names the host at most, as the rest of a URL may hold a secret."""


def allowed_url(given: str, hosts: Collection[str]) -> httpx.URL:
    """`hosts` are in lower case, each as `host` for any port or as `host:port`."""
    try:
        url = httpx.URL(given)
        host = url.raw_host.decode("ascii")
    except (httpx.InvalidURL, ValueError):
        raise RefusedAddress("The URL cannot be read.") from None
    if url.scheme not in _PORTS or not host:
        raise RefusedAddress("The URL must begin with https:// or http://, and name a host.")
    if url.userinfo:
        raise RefusedAddress("The URL may hold no user or password: verify the signature instead.")
    port = _PORTS[url.scheme] if url.port is None else url.port
    if not 0 < port < 2**16:
        raise RefusedAddress("The URL's port must lie between 1 and 65535.")
    host = f"[{host}]" if ":" in host else host
    if host not in hosts and f"{host}:{port}" not in hosts:
        raise RefusedAddress(
            f"Webhooks may not go to {host[:100]}:{port}. The operator lists the hosts that they "
            "may go to in CREDITCYCLE_WEBHOOK_HOSTS."
        )
    return url
