"""A server on loopback for webhooks to be sent to. Each test has inboxes of its own on it."""

import json
import secrets
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Inbox:
    url: str
    statuses: list
    """Of its next answers. After them it answers 204."""
    location: str | None = None
    received: list = field(default_factory=list)
    """Each request's body and headers."""
    open: threading.Event = field(default_factory=threading.Event)
    """While this is clear, it only trickles an answer that never ends."""

    @property
    def events(self):
        return [json.loads(body) for body, _ in self.received]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        inbox = self.server.inboxes[self.path]
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        inbox.received.append((body, dict(self.headers)))
        self.send_response_only(inbox.statuses.pop(0) if inbox.statuses else 204)
        if inbox.location:
            self.send_header("Location", inbox.location)
        with suppress(OSError):
            while not inbox.open.wait(0.05):
                self.send_header("X-Wait", "more")
                self.flush_headers()
            self.end_headers()

    do_GET = do_POST


class Receiver(ThreadingHTTPServer):
    def __init__(self, certificate=None):
        """`certificate` is a server's `SSLContext`, for HTTPS."""
        super().__init__(("127.0.0.1", 0), _Handler)
        if certificate:
            self.socket = certificate.wrap_socket(self.socket, server_side=True)
        self.host, self.inboxes = f"127.0.0.1:{self.server_port}", {}
        self._scheme = "https" if certificate else "http"
        threading.Thread(target=self.serve_forever, args=[0.1], daemon=True).start()

    def inbox(self, *statuses, stalls=False, location=None):
        path = f"/{secrets.token_hex(8)}"
        inbox = Inbox(f"{self._scheme}://{self.host}{path}", list(statuses), location)
        if not stalls:
            inbox.open.set()
        return self.inboxes.setdefault(path, inbox)

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


shared_receiver = cache(Receiver)
"""The only one that the shared service may send to."""
