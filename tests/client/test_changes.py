"""What moved a model, from the client and the command line."""

from tests.service.harness import small_rows


def test_the_method_and_the_command_name_the_revisions(client, run, team):
    model = team.small_model()
    for year in (2020, 2021):
        client.update(model, {"defaults": small_rows(year, year)})
    answer = client.changes(model, from_revision=1, revision=2, paths=200)
    assert dict(answer) == team.read(f"/v1/models/{model}/changes?from=1&to=2&paths=200")

    heading, _, _, *lines = run("changes", model, "--from", 1).stdout.splitlines()
    assert heading.startswith("From revision 1 (2019) to 3 (2021).")
    sources = ["before", "corrections", "time", "defaults", "exposures", "after"]
    assert [line.split()[0] for line in lines] == sources
    assert client.signal_sources(model, by_series=True)["series_ranking"] == []
    run("signal-sources", model, "--by-series")
