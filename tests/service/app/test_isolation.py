"""One workspace's load keeps no other waiting, and too large a body is refused as it arrives."""

import asyncio
import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, contextmanager

import pytest
from sqlalchemy import select, text

from creditcycle_service.app.http import shares
from creditcycle_service.errors import ApiError
from creditcycle_service.store.tables import ModelRow
from tests.service.harness import PATIENCE, eventually, expect, small_rows

UPDATE = {"tables": {"defaults": small_rows(2020, 2020)}}


@contextmanager
def locked(service, models):
    """Gives a function that counts the connections that wait for these models."""
    waiters = text("SELECT count(*) FROM pg_locks WHERE NOT granted")
    with service.engine.begin() as holder, service.engine.connect() as watcher:
        holder.execute(select(ModelRow.id).where(ModelRow.id.in_(models)).with_for_update())
        yield lambda: watcher.scalar(waiters)


@pytest.mark.parametrize(("models", "connections"), [(1, 1), (5, 3)])
def test_updates_that_wait_hold_up_nobody_else(service, api, team, models, connections):
    ids, others = [team.small_model() for _ in range(models)], api.small_model()
    paths = [f"/v1/models/{id}/observations" for id in ids] * (45 // models)
    with ThreadPoolExecutor(len(paths)) as pool, locked(service, ids) as waiting:
        updates = [pool.submit(team.post, path, json=UPDATE) for path in paths]
        eventually(lambda: waiting() >= connections)
        expect(201, api.post(f"/v1/models/{others}/observations", json=UPDATE))
        assert api.small_model() and api.read("/readyz")["ready"]
        assert team.read("/v1/models")["rows"] and team.read(f"/v1/models/{ids[0]}/factors")
        assert waiting() == connections and not any(update.done() for update in updates)
    assert {update.result().status_code for update in updates} == {201}


@contextmanager
def unfinished_post(api, path, start, length):
    """A connection that has sent only the start of its body."""
    head = f"POST {path} HTTP/1.1\r\nHost: test\r\nAuthorization: Bearer {api.key}\r\n"
    head += f"Content-Type: application/json\r\nContent-Length: {length}\r\n\r\n"
    with socket.create_connection((api.base_url.host, api.base_url.port), PATIENCE) as connection:
        connection.sendall(head.encode() + start)
        yield connection


@pytest.mark.parametrize(
    ("start", "length"),
    [
        (b"", 250 * 2**20),
        (b'{"exposures": [' + b'{"ead": 1},' * 120_000, 10**8),
        (b'{"horizon": [[' + b"[]," * 2_200_000, 10**8),
    ],
    ids=["bytes", "rows", "values"],
)
def test_too_large_a_question_is_refused_before_it_has_all_arrived(team, start, length):
    with unfinished_post(team, "/v1/models/any/scores", start, length) as connection:
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_a_sender_that_stalls_holds_no_place(team):
    with (
        unfinished_post(team, "/v1/panels", b"{", 100),
        unfinished_post(team, "/v1/panels", b"{", 100),
        unfinished_post(team, "/v1/panels", b"{" + b" " * 100_000, 10**8),
    ):
        assert team.small_panel()


def test_a_large_body_is_checked_and_replayed_like_a_small_one(team):
    path, retry = f"/v1/models/{team.small_model()}/loss-simulations", {"Idempotency-Key": "large"}
    rows = [{"id": f"loan {k}", "ead": 1, "lgd": 0.5} for k in range(10_000)]
    body = {"portfolio": rows, "horizons": [1], "paths": 1000}
    assert "Did you mean 'seed'" in expect(422, team.post(path, json=body | {"sed": 1}))["detail"]
    accepted = team.post(path, json=body, headers=retry)
    spaced = {
        "content": json.dumps(body, indent=1),
        "headers": retry | {"Content-Type": "application/json"},
    }
    assert team.post(path, **spaced).headers["Idempotent-Replayed"]
    assert team.result(accepted)["exposure"] == len(rows)


def test_shares_go_to_whoever_holds_least_and_come_back(monkeypatch):
    monkeypatch.setattr(shares, "MOST_WAITING", 3)

    async def scenario():
        stock, holding = shares.Shares(5, each=3, reserved=1), []

        async def hold(owner, amount):
            async with AsyncExitStack() as stack:
                await stack.enter_async_context(stock.hold(owner, amount))
                holding.append(owner)
                await asyncio.Event().wait()

        async def settled(*asked):
            tasks = [asyncio.create_task(hold(*each)) for each in asked]
            for _ in range(4):
                await asyncio.sleep(0)
            return tasks

        whole_share, *waiting = await settled(("a", 99), *[("a", 1)] * 3)
        with pytest.raises(ApiError, match="3 requests waiting"):
            await hold("a", 1)
        others = await settled(("b", 1), ("b", 1), ("c", 1), ("d", 1))
        assert holding == ["a", "b", "c"]
        waiting[0].cancel()
        whole_share.cancel()
        await settled()
        assert sorted(holding[3:]) == ["a", "d"]
        for task in (*waiting, *others):
            task.cancel()
        await settled()
        await settled(("e", 3), ("f", 2))
        assert holding[-2:] == ["e", "f"]

    asyncio.run(scenario())
