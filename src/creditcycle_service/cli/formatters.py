"""How each kind of answer reads on a terminal."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from creditcycle_service.cli.output import Format, show, without_errors

Answer = Mapping[str, Any]

_CHOICE = "preset_choice"
_WIDTH = 100
_LISTED = {
    "panels": ("id", "name", "frequency", "first_period", "last_period", "created_at"),
    "models": ("id", "name", "engine", "last_period", "revision", "created_at"),
    "portfolios": ("id", "name", "obligors", "exposure", "created_at"),
    "jobs": ("id", "kind", "status", "progress", "model", "created_at"),
    "aliases": ("name", "model", "moved_at"),
    "alerts": ("id", "name", "model", "alias", "figure", "above", "below", "value", "state"),
    "webhooks": ("id", "name", "url", "types", "created_at"),
}


def table(answer: Answer, format: Format) -> None:
    show(answer, format, brief=without_errors(answer["rows"]), after=_drawn(answer))


def listing(collection: str, answer: Answer, format: Format) -> None:
    rows = [_some(row, *_LISTED[collection]) for row in answer["rows"]]
    # To the minute, in UTC.
    brief = [
        {k: v[:16].replace("T", " ") if k.endswith("_at") else v for k, v in row.items()}
        for row in rows
    ]
    show(answer, format, rows=rows, brief=brief, after=[] if rows else [f"No {collection} yet."])


def job(answer: Answer, format: Format) -> None:
    show(answer, format, rows=[_some(answer, "id", "kind", "status", "progress")])


def result(kind: str, answer: Answer, format: Format) -> None:
    """The result of a job of this kind."""
    own = {"fit": fitted, "loss-simulation": losses, "backtest": backtest, "comparison": comparison}
    own |= {"provision-run": provisions, "projection": projection}
    own |= {"reverse-stress-test": reverse_stress}
    own.get(kind, table)(answer, format)


def panel(answer: Answer, format: Format) -> None:
    report = answer["report"]
    span = f"{answer['frequency']}, {answer['first_period']} to {answer['last_period']}"
    heading = f"Stored {answer['id']}: {span}." if answer["id"] else f"Not stored: {span}."
    rows = [
        _some(row, "table", "rows", "first_period", "last_period", "columns")
        for row in report["tables"]
    ]
    files = [line for file in report["files"] for line in _file(file)]
    show(answer, format, rows=rows, before=[heading, ""], after=["", *files])


def portfolio(answer: Answer, format: Format) -> None:
    rows = [_some(answer, "id", "name", "rows", "obligors", "exposure")]
    if answer.get("currency"):
        rows[0]["currency"] = answer["currency"]
    show(answer, format, rows=rows, after=["", *_file(answer["report"])])


def fitted(answer: Answer, format: Format) -> None:
    """A preset's many estimates would bury what it chose, so they are left to `show`."""
    model(answer, format, estimates=not choices(answer))


def model(answer: Answer, format: Format, *, estimates: bool = True) -> None:
    fit, sample = answer["fit"], answer["spec"]["sample"]
    members = [member["name"] for member in answer["spec"].get("pool", ())]
    kind = f"a pool of {', '.join(members)}" if members else answer["engine"]
    verdict = "converged" if fit["converged"] else "did NOT converge"
    heading = [
        f"{answer['id']}: {kind}, estimated on {sample['from']} to {sample['to']}, "
        f"revision {answer['revision']}, data to {answer['last_period']}.",
        f"Log-likelihood {fit['log_likelihood']:.2f}, AIC {fit['aic']:.1f}, BIC {fit['bic']:.1f}, "
        f"{fit['free_parameters']} free parameters; {verdict}.",
        "",
    ]
    if format is Format.TABLE and (chosen := choices(answer)):
        heading += ["What it chose:", *chosen, ""]
        answer = {**answer, "warnings": other_warnings(answer)}
    if not estimates:
        heading.append(f"`creditcycle show {answer['id']}` lists the estimates.")
    shown = ("name", "estimate", "std_error", "t_value", "p_value", "fixed")
    brief = [_some(row, *shown) for row in answer["parameters"] if estimates]
    for row in brief:
        row["p_value"] = row["p_value"] and round(row["p_value"], 3)
    show(answer, format, rows=answer["parameters"], brief=brief, before=heading)


def choices(model: Answer) -> list[str]:
    """The lines of a list of what a preset chose."""
    reasons = [each["message"] for each in model["warnings"] if each["code"] == _CHOICE]
    return [
        line
        for reason in reasons
        for line in textwrap.wrap(reason, _WIDTH, initial_indent="- ", subsequent_indent="  ")
    ]


def other_warnings(model: Answer) -> list[Answer]:
    return [each for each in model["warnings"] if each["code"] != _CHOICE]


def update(answer: Answer, format: Format) -> None:
    heading = "{model} is at revision {revision}, with data to {last_period}.".format_map(answer)
    show(answer, format, rows=answer["factors"], before=[heading, ""])


def indicators(answer: Answer, format: Format) -> None:
    shown = ("period", "annual_failure_rate", "joint_failure", "sri", "regime", "bsi", "deviation")
    show(answer, format, brief=[_some(row, *shown, "warning") for row in answer["rows"]])


def matrix(answer: Answer, format: Format) -> None:
    lines: dict[str, dict[str, Any]] = {}
    for row in answer["rows"]:
        line = lines.setdefault(row["from"], {"from": row["from"]})
        line[f"to {row['to']}"] = row["probability"]
    show(answer, format, brief=list(lines.values()), after=_drawn(answer))


def correlations(answer: Answer, format: Format) -> None:
    shown = ("asset_correlation", "asset_correlation_basel", "conditional_asset_correlation")
    brief = [_some(row, "cell", "through_the_cycle_pd", *shown) for row in answer["rows"]]
    show(answer, format, brief=brief)


def components(answer: Answer, format: Format) -> None:
    shares = [f"{row['component']} {row['share']:.0%}" for row in answer["components"]]
    show(answer, format, after=["", f"Shares of the variance: {', '.join(shares)}."])


def losses(answer: Answer, format: Format) -> None:
    heading = (
        f"{answer['job']}: {answer['obligors']:,} obligors, an exposure of "
        f"{answer['exposure']:,.0f}{_currency(answer)}, {answer['paths']:,} paths."
    )
    brief = without_errors(answer["rows"])
    show(answer, format, brief=brief, before=[heading, ""], after=_drawn(answer))


def reverse_stress(answer: Answer, format: Format) -> None:
    heading = [
        f"{answer['job']}: a loss of {answer['loss']:,.0f}{_currency(answer)} or more by "
        f"{answer['period']} has a probability of {100 * answer['probability']:.3g}%."
    ]
    if episode := answer["episode"]:
        heading.append(
            "The nearest episode is {first_period} to {last_period}.".format_map(episode)
        )
    shown = ("period", "variable", "value", "baseline", "episode")
    brief = [_some(row, *shown) for row in answer["rows"]]
    further = [without_errors(answer["sources"] or [])]
    show(answer, format, brief=brief, before=[*heading, ""], further=further, after=_drawn(answer))


def credit_loss(answer: Answer, format: Format) -> None:
    def line(title: str, totals: Answer) -> str:
        names = ("ecl", "ecl_12_month", "ecl_lifetime")
        return f"{title}: " + ", ".join(f"{name} {totals[name]:,.2f}" for name in names)

    lines = [line(f"{s['name']}, weight {s['weight']:g}", s) for s in answer.get("scenarios") or ()]
    after = ["", *lines, line("Total", answer["total"]), *_drawn(answer)]
    show(answer, format, brief=without_errors(answer["rows"]), after=after)


def provisions(answer: Answer, format: Format) -> None:
    total = answer["total"]
    heading = (
        f"{answer['job']}: a provision of {total['ecl']:,.2f} for {total['loans']:,} loans with an "
        f"exposure of {total['ead']:,.0f}{_currency(answer)}, at {answer['last_period']}."
    )
    shown = ("stage", "loans", "ead", "ecl", "coverage")
    further = [
        [_some(row, *shown) for row in answer["stages"]],
        [{"scenario": row["name"], **_some(row, "weight", "ecl")} for row in answer["scenarios"]],
        [row for row in answer["movement"] or () if row["change"]],
        answer["stage_matrix"],
    ]
    brief = [_some(row, "segment", *shown) for row in answer["rows"]]
    after = ["", f"`creditcycle download` gets {', '.join(answer['files'])}.", *_drawn(answer)]
    show(answer, format, brief=brief, before=[heading, ""], further=further, after=after)


def projection(answer: Answer, format: Format) -> None:
    shown = ("period", "performing", "defaulted", "losses", "provisions", "rwa")
    today = {"period": answer["last_period"], "losses": None, **answer["opening"]}
    brief = [_some(row, *shown) for row in (today, *answer["rows"])]
    show(answer, format, brief=brief, after=_drawn(answer))


def capital(answer: Answer, format: Format) -> None:
    brief = [*answer["asset_classes"], {"asset_class": "total", **answer["total"]}]
    show(answer, format, brief=brief, further=[answer["comparison"]], after=_drawn(answer))


def backtest(answer: Answer, format: Format) -> None:
    origins = answer["origins"]
    heading = f"{answer['job']}: {len(origins)} origins, {origins[0]} to {origins[-1]}."
    shown = ("model", "mae", "median_mae", "crps", "coverage", "relative_mae", "dm_p_value")
    brief = [_some(row, *shown) for row in answer["rows"]]
    show(answer, format, brief=brief, before=[heading, ""])


def comparison(answer: Answer, format: Format) -> None:
    shown = ("model", "id", "log_likelihood", "free_parameters", "aic", "bic", "converged")
    show(answer, format, brief=[_some(row, *shown) for row in answer["rows"]])


def _currency(answer: Answer) -> str:
    return f" {answer['currency']}" if answer.get("currency") else ""


def _drawn(answer: Answer) -> list[str]:
    is_uncertain = answer.get("parameters") == "uncertain"
    return ["", "The figures allow for the parameters' uncertainty."] if is_uncertain else []


def _file(read: Answer) -> Iterator[str]:
    name = read["file"] + (f", sheet {read['sheet']}" if read["sheet"] else "")
    yield f"{name}: {read['rows_used']:,} of {read['rows_read']:,} rows used as {read['table']}."
    for verb in ("dropped", "changed"):
        for each in read[verb]:
            yield f"  {each['count']:,} {verb}: {each['reason']}"


def _some(row: Answer, *names: str) -> dict[str, Any]:
    return {name: row[name] for name in names}
