"""The panels route: dry runs, reports, large uploads, and CSV that holds no formula."""

import csv
import gzip
import io

import pytest

from creditcycle_service import ingest
from creditcycle_service.app.routes.modelling.panels import DryRun, Panel
from creditcycle_service.errors import ApiError
from tests.service.harness import expect

HISTORY = b"Obligor;Date;Rating\na;2000-01-31;Ba1\na;2001-06-30;D\n"
OPTIONS = {"options": '{"frequency": "annual"}'}


def post(api, content, table="ratings", **params):
    return api.post("/v1/panels", files=[(table, ("f.csv", content))], data=OPTIONS, params=params)


def test_a_dry_run_reports_the_same_and_stores_nothing(team):
    dry = expect(200, post(team, HISTORY, dry_run="true"))
    assert team.read("/v1/panels")["rows"] == []
    stored = expect(201, post(team, HISTORY))
    assert DryRun.model_validate(dry).report == Panel.model_validate(stored).report
    assert dry["report"]["rating_labels"] == {"Ba1": "BB"}
    actions = team.read(f"/v1/panels/{stored['id']}/tables/ratings")["rows"]
    assert actions[0] == {"firm": "a", "date": "2000-01-31", "rating": "BB"}


def test_a_large_upload_is_read_apart_with_the_same_outcome(api):
    def padded(content):
        return gzip.compress(content + (b" " * 999 + b"\n") * 600, compresslevel=0)

    assert len(padded(HISTORY)) * 16 > ingest.LARGE_BYTES
    small, large = (expect(201, post(api, content)) for content in (HISTORY, padded(HISTORY)))
    assert large["data_hash"] == small["data_hash"]
    (problem,) = expect(422, post(api, padded(HISTORY.replace(b"Ba1", b"Z9"))))["errors"]
    assert [problem[name] for name in ("table", "row", "column", "value")] == [
        "ratings",
        1,
        "Rating",
        "Z9",
    ]


def test_only_a_few_large_uploads_may_wait(monkeypatch):
    monkeypatch.setattr(ingest, "_admitted", ingest.threading.Semaphore(0))
    with pytest.raises(ApiError) as caught:
        ingest.read_upload(
            {"lgd": [ingest.Upload("f", bytes(ingest.LARGE_BYTES))]}, ingest.PanelOptions()
        )
    assert (caught.value.status, "Retry-After" in caught.value.headers) == (503, True)


def test_a_file_past_a_limit_is_too_large(api):
    assert "limit" in expect(413, post(api, b"period" + b",x" * 30_000, "macro"))["detail"]


def test_text_in_csv_answers_is_no_formula(api):
    texts = ["=1+1", "+1+1", "-1+1", "@SUM(A1)"]
    sent = [{"period": "2010", "=head": text, "lgd": -0.1} for text in texts]
    panel = expect(201, api.post("/v1/panels", json={"tables": {"lgd": sent}}))["id"]
    path = f"/v1/panels/{panel}/tables/lgd"
    header, *lines = csv.reader(io.StringIO(api.get(path, headers={"Accept": "text/csv"}).text))
    assert header == ["period", "'=head", "lgd"]
    assert lines == [["2010", f"'{text}", "-0.1"] for text in texts]
    assert api.read(path)["rows"] == sent
