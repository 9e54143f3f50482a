"""Record the code that is installed as a release: `python -m tests.released.record COMMIT`."""

import shutil
import sys
import tempfile
from pathlib import Path

import creditcycle as cc
from creditcycle_client import Client
from tests.released import questions, surface
from tests.released.figures import flatten, standard_errors
from tests.released.internals import COMMAND, DOCS, Api, output, started, until_ready
from tests.released.releases import FOLDER, write
from tests.released.schemas import request_fields

SEEDS = range(100, 120)
ROWS = 24
KEY = "the key of the released backups"

CLIENT_ROUTES = {
    **{name: f"get /v1/models/{{id}}/{name}" for name in ("factors", "indicators", "diagnostics")},
    "report": "get /v1/models/{id}/report",
    "forecast": "post /v1/models/{id}/forecast",
    "transition_matrix": "post /v1/models/{id}/transition-matrix",
    "joint_failure": "post /v1/models/{id}/joint-failure",
    "score": "post /v1/models/{id}/scores",
    "expected_credit_loss": "post /v1/models/{id}/expected-credit-loss",
    "simulate": "post /v1/models/{id}/loss-simulations",
    "impulse_responses": "post /v1/models/{id}/impulse-responses",
    "backtest": "post /v1/backtests",
    "compare": "post /v1/comparisons",
}


def client_keywords(openapi):
    """What the client's methods take as `**fields`."""
    names = {name: request_fields(openapi, *to.split()) for name, to in CLIENT_ROUTES.items()}
    for name in ("score", "expected_credit_loss"):
        names[name].append("exposure_options")
    return names | {
        "upload": list(cc.PanelOptions.model_fields),
        "update": [name for name in cc.PanelOptions.model_fields if name != "name"],
        "upload_portfolio": list(cc.PortfolioOptions.model_fields),
        "list": ["status", "kind", "model"],
    }


def record_surface(folder, openapi):
    python = surface.describe_python()
    for method, names in client_keywords(openapi).items():
        keywords = python[f"creditcycle_client.Client.{method}"]["keywords"]
        for name in names:
            keywords.setdefault(name, {"types": [], "default": surface.OPAQUE})
    pages = [(DOCS / page).read_text(encoding="utf-8") for page in ("library.md", "client.md")]
    calls = [call for page in pages for call in surface.documented_calls(page)]
    write(folder, "python", {"names": python, "documented_calls": calls})
    write(folder, "commands", surface.describe_commands(COMMAND))
    write(folder, "openapi", openapi)


def record_answers(folder):
    models, asked = questions.models(), questions.questions()
    answers = dict(questions.ask_all(models, asked))
    figures = {name: flatten(answer, name, ROWS) for name, answer in answers.items()}
    reruns = [
        {
            name: flatten(answer, name, ROWS)
            for name, answer in questions.ask_all(models, asked, seed)
        }
        for seed in SEEDS
    ]
    errors = {name: standard_errors(figures[name], [r[name] for r in reruns]) for name in asked}
    recorded = {"models": models, "questions": asked, "figures": figures, "errors": errors}
    recorded["instruction_set"] = answers["score_driven fit"].fit.instruction_set
    write(folder, "answers", recorded)

    for engine in questions.ENGINES:
        model = answers[f"short_{engine} fit"]
        write(folder, f"export_{engine}", cc.export_model(model, name=engine))
    (folder / "short.panel").write_bytes(model.panel.to_bytes())
    (folder / "loans.portfolio").write_bytes(cc.read_portfolio(questions.LOANS).to_bytes())
    (folder / "own_pds.portfolio").write_bytes(cc.read_portfolio(questions.OWN_PDS).to_bytes())


def furnish(client):
    """Store a model of each engine with two revisions and results. Gives what to read of them."""
    models = questions.models()
    case, since = models["short_score_driven"]["panel"]
    panel = client.upload(questions.case_tables(case, since), questions.case_json(case, "options"))
    portfolio = client.upload_portfolio(questions.LOANS)
    paths = [f"/v1/panels/{panel.id}", f"/v1/panels/{panel.id}/tables/lgd"]
    paths += [f"/v1/portfolios/{portfolio.id}", f"/v1/portfolios/{portfolio.id}/rows"]
    for engine in questions.ENGINES:
        model = client.fit(panel, models[f"short_{engine}"]["spec"]).wait(progress=False)
        alias = engine.replace("_", "-")
        client.set_alias(alias, model)
        client.update(model, {"macro": questions.SLUMP[:1]})
        losses = client.simulate(model, portfolio, paths=1000)
        impulses = client.impulse_responses(model, portfolio, horizon=2, paths=200)
        for job in (losses, impulses):
            job.wait(progress=False)
            paths += [f"/v1/jobs/{job.id}", job.status()["result_url"]]
        paths += [f"/v1/models/{alias}", f"/v1/models/{alias}?revision=1"]
    return portfolio.id, paths


def record_service(folder):
    with (
        tempfile.TemporaryDirectory() as data,
        started("serve", "--port", 0, "--data-dir", data, CREDITCYCLE_API_KEY=KEY) as serve,
    ):
        url, _ = until_ready(serve)
        with Client(url, KEY) as client, Api(url, KEY) as api:
            portfolio, paths = furnish(client)
            figures = {path: flatten(api.read(path), path, ROWS) for path in paths}
            write(folder, "backup", {"key": KEY, "portfolio": portfolio, "figures": figures})
            output("backup", folder / "backup.zip", "--data-dir", data)
            return api.read("/openapi.json")


def record(name):
    target = FOLDER / name
    if target.exists():
        sys.exit(f"{name} is on record, and a record is never made again.")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / name
        folder.mkdir()
        record_surface(folder, record_service(folder))
        record_answers(folder)
        shutil.copytree(folder, target, copy_function=shutil.copyfile)


if __name__ == "__main__":
    if len(sys.argv) != 2 or not sys.argv[1][:1].isalnum():
        sys.exit(__doc__)
    record(sys.argv[1])
