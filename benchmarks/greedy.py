"""The soak's greedy workspace. It always has jobs queued, updates waiting and bodies too large."""

import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx

from tests.service.harness import Api, small_rows

JOBS_QUEUED, UPDATES_AT_ONCE = 30, 45
_LOSSES = {"portfolio": [{"ead": 1, "lgd": 0.5, "count": 500}], "horizons": [10], "paths": 300_000}
_TOO_MANY = b'{"exposures": [' + b'{"ead": 1},' * 500_000 + b"{}]}"


class Greedy:
    def __init__(self, api: Api, calm: threading.Event) -> None:
        self._api, self._calm = api, calm
        self._model = f"/v1/models/{api.small_model()}"
        self._counts: Counter[str] = Counter()

    def run(self) -> Counter[str]:
        """Until all is calm. Returns how its requests were answered."""
        update = {"tables": {"defaults": small_rows(2020, 2020)}}
        as_json = {"Content-Type": "application/json"}
        with ThreadPoolExecutor(UPDATES_AT_ONCE) as pool:
            while not self._calm.wait(5):
                queued = self._send("GET", "/v1/jobs?status=queued")
                for _ in range(JOBS_QUEUED - len(queued["rows"]) if queued else 0):
                    self._send("POST", f"{self._model}/loss-simulations", json=_LOSSES)
                self._send("POST", f"{self._model}/scores", content=_TOO_MANY, headers=as_json)
                path = f"{self._model}/observations"
                list(
                    pool.map(lambda p: self._send("POST", p, json=update), [path] * UPDATES_AT_ONCE)
                )
        for status in ("queued", "running"):
            for job in self._api.read("/v1/jobs", status=status)["rows"]:
                self._send("POST", f"/v1/jobs/{job['id']}/cancel")
        assert "greedy requests answered 500" not in self._counts
        return self._counts

    def _send(self, method: str, path: str, **options) -> dict | None:
        try:
            answer = self._api.request(method, path, **options)
        except httpx.TransportError:
            return None
        self._counts[f"greedy requests answered {answer.status_code}"] += 1
        return answer.json() if answer.is_success else None
