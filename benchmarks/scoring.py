"""Scoring 10,000 exposures over HTTP, beside a FastAPI route that echoes the same body.

Also the latency of a first forecast, and how scoring grows with the exposures.
"""

import json
import sys
from itertools import count
from typing import Any

import httpx
import numpy as np
from fastapi import FastAPI

from benchmarks.harness import best_seconds, compare, duration, growth, note
from creditcycle_service import supervisor
from creditcycle_service.embedded.processes import Child
from tests.service.harness import eventually, temporary_service

RATINGS = ("IG", "BB", "B", "CCC")


def echo_app() -> FastAPI:
    """The baseline at its best: with a return type, FastAPI serialises in compiled code."""
    app = FastAPI()

    @app.get("/healthz")
    async def health() -> None: ...

    @app.post("/echo")
    async def echo(body: dict[str, Any]) -> dict[str, Any]:
        return body

    @app.post("/untyped", response_model=None)
    async def untyped(body: dict[str, Any]) -> Any:
        return body

    return app


def bodies(exposures: int, *, own_pds: bool = False) -> list[bytes]:
    """Each is another book, so that no answer could have been kept whole."""
    rng, books = np.random.default_rng(exposures), []
    for _ in range(4):
        eads = np.round(rng.lognormal(12, 1, exposures), 2).tolist()
        risks = rng.uniform(1e-4, 0.2, exposures) if own_pds else rng.choice(RATINGS, exposures)
        rows = [
            {"id": f"loan-{k}", "pd" if own_pds else "rating": risk, "ead": ead}
            for k, (risk, ead) in enumerate(zip(risks.tolist(), eads, strict=True))
        ]
        books.append(json.dumps({"horizon": 12, "exposures": rows}).encode())
    return books


def seconds_a_post(client: httpx.Client, url: str, books: list[bytes], repeats: int) -> float:
    turn, headers = count(), {"Content-Type": "application/json"}

    def post() -> None:
        client.post(url, content=books[next(turn) % len(books)], headers=headers).raise_for_status()

    return best_seconds(post, repeats)


def main() -> None:
    with supervisor.listen("127.0.0.1", 0) as listener:
        echo = f"http://127.0.0.1:{listener.getsockname()[1]}"
    command = [sys.executable, "-m", "uvicorn", "--factory", "benchmarks.scoring:echo_app"]
    command += ["--port", echo.rpartition(":")[2], "--no-access-log", "--log-level", "error"]
    with temporary_service() as (_, api):
        books = bodies(10_000)
        model = f"/v1/models/{api.fit_case('migration')}"
        baseline = Child("baseline", command)
        baseline.start()
        try:
            eventually(lambda: supervisor.answers(echo))
            with httpx.Client(trust_env=False) as plain:
                # In turns, so that a change in the machine's speed reaches both.
                sides = ((plain, f"{echo}/echo"), (api, f"{model}/scores"))
                turns = [[seconds_a_post(*side, books, 8) for side in sides] for _ in range(10)]
                theirs, ours = np.min(turns, axis=0)
                untyped = seconds_a_post(plain, f"{echo}/untyped", books, 5)
        finally:
            baseline.stop()
        work = "Scoring 10,000 exposures over HTTP"
        compare(work, ours, "a route that echoes the body", theirs, must=1 / 2, aim=1 / 1.3)
        note("the echo without a return type, which FastAPI encodes in Python", duration(untyped))
        larger = seconds_a_post(api, f"{model}/scores", bodies(100_000), 3)
        growth("scoring 100,000 exposures", ours, larger)
        own = seconds_a_post(api, f"{model}/scores", bodies(100_000, own_pds=True), 3)
        note("scoring 100,000 exposures that each have their own PD", duration(own))
        seeds = count(1)
        fresh = best_seconds(lambda: api.read(f"{model}/forecast", horizons=36, seed=next(seeds)))
        note("a 36-month forecast on 10,000 new paths over HTTP", duration(fresh))


if __name__ == "__main__":
    main()
