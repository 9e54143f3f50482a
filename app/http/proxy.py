"""Standing behind a proxy that ends TLS, and that may put the service under a path."""

from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class RootPathMiddleware:
    """The proxy may strip the prefix or leave it. The routes never see it."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app, self._prefix = app, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_located(message: Message) -> None:
            if message["type"] == "http.response.start" and message["status"] not in (200, 304):
                headers = MutableHeaders(scope=message)
                if location := headers.get("location"):
                    # Without a scheme and a host, it keeps those that the caller used.
                    path = urlsplit(location)._replace(scheme="", netloc="").geturl()
                    headers["location"] = self._prefix + path
            await send(message)

        if scope["type"] == "http" and f"{scope['path']}/".startswith(f"{self._prefix}/"):
            scope["path"] = scope["path"].removeprefix(self._prefix)
        await self._app(scope, receive, send_located)
