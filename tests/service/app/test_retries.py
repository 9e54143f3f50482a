"""`Idempotency-Key`."""

import json
from concurrent.futures import ThreadPoolExecutor

from tests.service.harness import SMALL_SPEC, expect, new_caller, small_rows

RETRY = {"Idempotency-Key": "month end 2020-01"}
CSV = b"period,exposures,defaults\n2001,100,3\n2002,100,5\n"


def upload(api, content):
    options = {"options": json.dumps({"frequency": "annual"})}
    files = {"defaults": ("defaults.csv", content)}
    return api.post("/v1/panels", files=files, data=options, headers=RETRY)


def test_a_retried_upload_is_replayed_and_another_file_is_refused(service, team):
    first, again = upload(team, CSV), upload(team, CSV)
    assert expect(201, again) == expect(201, first)
    assert again.headers["Location"] == first.headers["Location"]
    assert again.headers["Idempotent-Replayed"] == "true"
    assert "Idempotency-Key" in expect(422, upload(team, CSV + b"2003,100,1\n"))["detail"]
    assert len(team.read("/v1/panels")["rows"]) == 1
    assert expect(201, upload(new_caller(service), CSV))["id"] != first.json()["id"]


def test_a_refused_request_does_not_use_up_its_key(team):
    expect(422, upload(team, CSV.replace(b"100,3", b"1,3")))
    expect(201, upload(team, CSV))


def test_twins_sent_at_once_make_one_job(team):
    body = {"panel": team.small_panel(), "spec": SMALL_SPEC}
    with ThreadPoolExecutor(8) as pool:
        sent = pool.map(lambda _: team.post("/v1/models", json=body, headers=RETRY), range(8))
        ids = {expect(202, answer)["id"] for answer in sent}
    assert [job["id"] for job in team.read("/v1/jobs")["rows"]] == list(ids)
    assert len(team.read("/v1/audit", action="job.submit")["rows"]) == 1


def test_twins_sent_at_once_make_one_revision_and_the_key_fits_no_other_url(team):
    model, other = team.small_model(), team.small_model()
    body = {"tables": {"defaults": small_rows(2020, 2020)}}

    def update(id):
        return team.post(f"/v1/models/{id}/observations", json=body, headers=RETRY)

    with ThreadPoolExecutor(4) as pool:
        assert {expect(201, answer)["revision"] for answer in pool.map(update, [model] * 4)} == {2}
    assert team.read(f"/v1/models/{model}")["revision"] == 2
    expect(422, update(other))
