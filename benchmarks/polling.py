"""Polling /indicators with 32 clients, beside a bare FastAPI route with one SELECT.

Also the latency of a factor update, and of polling while a simulation runs.
"""

import asyncio
import os
import re
import statistics
import sys
import time
from contextlib import asynccontextmanager

import uvloop
from fastapi import FastAPI

from benchmarks.harness import compare, duration, note, seconds
from creditcycle_service import supervisor
from creditcycle_service.embedded.processes import Child
from creditcycle_service.store import database
from tests.service.harness import Api, eventually, expect, temporary_service

CLIENTS = 32
SECONDS = 3


def bare_app() -> FastAPI:
    """The baseline at its best: async, with open connections and no ORM."""
    connections: asyncio.Queue = asyncio.Queue()

    @asynccontextmanager
    async def lifespan(app: FastAPI):
        for _ in range(8):
            connections.put_nowait(await database.connect_async(os.environ["DATABASE_URL"]))
        yield

    app = FastAPI(lifespan=lifespan)

    @app.get("/healthz")
    async def one_select() -> dict[str, int]:
        connection = await connections.get()
        try:
            query = "SELECT generation FROM workspaces WHERE name = %s"
            (generation,) = await (await connection.execute(query, ["default"])).fetchone()
        finally:
            connections.put_nowait(connection)
        return {"generation": generation}

    return app


def poll(url: str, path: str, headers: dict[str, str], clients: int, span: float) -> list[float]:
    """Each request's seconds. Raw sockets, as an HTTP library would cost more than the server."""
    host, port = url.removeprefix("http://").split(":")
    lines = [f"GET {path} HTTP/1.1", f"Host: {host}", *(f"{k}: {v}" for k, v in headers.items())]
    request = "\r\n".join([*lines, "", ""]).encode()
    times: list[float] = []

    async def client(end: float) -> None:
        reader, writer = await asyncio.open_connection(host, port, limit=2**22)
        while (began := time.perf_counter()) < end:
            writer.write(request)
            head = await reader.readuntil(b"\r\n\r\n")
            assert head[9:12] in (b"200", b"304"), head
            if length := re.search(rb"content-length: (\d+)", head):
                await reader.readexactly(int(length[1]))
            times.append(time.perf_counter() - began)
        writer.close()

    async def all_clients() -> None:
        end = time.perf_counter() + span
        await asyncio.gather(*(client(end) for _ in range(clients)))

    uvloop.run(all_clients())
    return times


def seconds_a_request(url: str, path: str, headers: dict[str, str]) -> float:
    return min(SECONDS / 3 / len(poll(url, path, headers, CLIENTS, SECONDS / 3)) for _ in range(3))


def measure_baseline(database_url: str) -> float:
    with supervisor.listen("127.0.0.1", 0) as listener:
        port = listener.getsockname()[1]
    command = [sys.executable, "-m", "uvicorn", "--factory", "benchmarks.polling:bare_app"]
    command += ["--port", str(port), "--no-access-log", "--log-level", "error"]
    server = Child("baseline", command, env=os.environ | {"DATABASE_URL": database_url})
    server.start()
    try:
        eventually(lambda: supervisor.answers(f"http://127.0.0.1:{port}"))
        return seconds_a_request(f"http://127.0.0.1:{port}", "/healthz", {})
    finally:
        server.stop()


def measure_updates(api: Api, model: str) -> None:
    panel = api.read(f"/v1/models/{model}")["panel"]
    rows = api.read(f"/v1/panels/{panel}/tables/transitions")["rows"]
    month = [row for row in rows if row["period"] == rows[-1]["period"]]
    year = int(rows[-1]["period"][:4])

    def update(period: str) -> None:
        body = {"tables": {"transitions": [row | {"period": period} for row in month]}}
        expect(201, api.post(f"/v1/models/{model}/observations", json=body))

    times = [seconds(lambda k=k: update(f"{year + 1}-{k:02d}")) for k in range(1, 13)]
    note("a month's factor update over HTTP, median", duration(statistics.median(times)))


def measure_polling_under_load(api: Api, model: str, path: str, key: dict[str, str]) -> None:
    body = {
        "portfolio": [{"rating": "B", "ead": 1, "count": 1000}],
        "horizons": [120],
        "paths": 5_000_000,
    }
    job = expect(202, api.post(f"/v1/models/{model}/loss-simulations", json=body))["id"]
    eventually(lambda: api.read(f"/v1/jobs/{job}")["progress"])
    times = poll(api.url, path, key, 1, 1)
    assert expect(200, api.post(f"/v1/jobs/{job}/cancel"))["status"] == "cancelled"
    median, slow = statistics.median(times), statistics.quantiles(times, n=100)[-1]
    note("a poll while a simulation runs", f"median {duration(median)}, 99% {duration(slow)}")


def main() -> None:
    with temporary_service() as (service, api):
        model = api.fit_case("migration")
        path, key = f"/v1/models/{model}/indicators", {"Authorization": f"Bearer {api.key}"}
        first = api.get(path)
        expect(200, first)
        bare = measure_baseline(service.settings.database)
        for how, known in (
            (f"{len(first.content) // 1000} kB each", {}),
            ("304 each", {"If-None-Match": first.headers["ETag"]}),
        ):
            ours = seconds_a_request(api.url, path, key | known)
            work = f"Polling `/indicators` with {CLIENTS} clients, {how}"
            compare(work, ours, "a bare route with one SELECT", bare, must=0.5, aim=1)
        measure_polling_under_load(api, model, path, key)
        measure_updates(api, model)


if __name__ == "__main__":
    main()
