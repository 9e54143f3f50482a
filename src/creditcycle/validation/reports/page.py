"""Filling in the report's template. Everything that a user wrote is escaped there."""

import json
from collections.abc import Mapping
from functools import cache
from typing import Any

import jinja2
import pandas as pd

from creditcycle.data import DEFAULT_STATE, Panel
from creditcycle.errors import InputError, Notice, gravest_first
from creditcycle.lineage import lineage
from creditcycle.model import Model, check, fitted_of
from creditcycle.records import Result
from creditcycle.risk import checks
from creditcycle.spec.fields import Spec, factors_of
from creditcycle.validation.backtests.schedule import ending_at
from creditcycle.validation.diagnosis import DiagnosticsRequest, diagnostics
from creditcycle.validation.diagnosis.serial import series_name
from creditcycle.validation.reports import figures


def report(
    model: Model,
    *,
    backtest: Result | None = None,
    title: str = "Model report",
    references: Mapping[str, object] | None = None,
) -> str:
    """One self-contained HTML page: the data, spec, estimates, warnings, plots and a backtest.

    `references` are further lines for its lineage, such as the model's id in an inventory.
    """
    diagnosed, spec = diagnostics(model, DiagnosticsRequest()), model.spec
    fitted = fitted_of(model)
    members = [member.fitted.spec for member in fitted.members]
    return _template().render(
        title=title,
        references=references or {},
        model=model,
        engines=dict.fromkeys(each.engine.replace("_", "-") for each in members),
        blocks=dict.fromkeys(block for each in members for block in each.blocks or ()),
        factors=fitted.factor_names,
        choices=[w.message for w in model.warnings if w.code == "preset_choice"],
        has_priors=any(each.estimation.priors != "flat" for each in members),
        warnings=_warnings(model, diagnosed),
        tables=[_described(model.panel, table) for table in model.panel.tables],
        spec=_spec_text(spec),
        parameters=model.parameters.to_dict("records"),
        fitted=figures.fitted_figures(model, diagnosed),
        tests=diagnosed.rows.to_dict("records"),
        errors=figures.error_figures(model, diagnosed),
        backtest=backtest and _backtest(model, backtest),
        lineage=lineage(model.panel.digest, spec, spec.estimation.seed),
    )


def names_of(model: Model, specs: Mapping[str, Any]) -> list[str]:
    """The names under which a backtest's specs hold this model's, however it was estimated."""

    def is_same(spec: Spec) -> bool:
        plain = not (spec.preset or spec.pool)
        if plain and (spec.engine, factors_of(spec)) != (model.spec.engine, factors_of(model.spec)):
            return False
        try:
            filled = check(model.panel, ending_at(spec, str(model.spec.sample.to)))
        except InputError:
            return False
        return filled.model_copy(update={"estimation": model.spec.estimation}) == model.spec

    return [name for name, spec in specs.items() if is_same(Spec.of(spec))]


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": _figure, "p_value": _p_value}
    environment.globals |= {"series_name": series_name}
    return environment.get_template("report.html")


def _figure(value: float | None, form: str = ".4g", scale: float = 1) -> str:
    return "–" if pd.isna(value) or value is None else f"{value * scale:{form}}".replace("-", "−")


def _p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else _figure(value, ".3f")


def _warnings(model: Model, diagnosed: Result) -> dict[Notice, str]:
    """The gravest first, each with its source. A model repeats its data's, so those come last."""
    tested = [each for each in diagnosed.warnings if each.code != "rows_left_out"]
    sources = {"Diagnostics": tested, "Model": model.warnings, "Data": model.panel.warnings}
    if (fitted := fitted_of(model)).design.spec.pd_from:
        sources["Answers"] = [*checks.check_pds(fitted, None), *checks.check_lgds(fitted, None)]
        sources["Losses"] = checks.check_tail(fitted, None, [model.panel.frequency.per_year], None)
    found = {notice: source for source, own in sources.items() for notice in own}
    ordered = gravest_first((*model.warnings, *found))
    return {notice: found[notice] for notice in ordered if notice.code != "preset_choice"}


def _described(panel: Panel, table: str) -> dict[str, Any]:
    rows, label = panel.frame(table), panel.frequency.label
    columns = rows.columns.drop("period") if table == "macro" else panel.attributes(table)
    events = None
    if table == "transitions":
        events = rows["count"][
            (rows["to"] == DEFAULT_STATE) & (rows["from"] != DEFAULT_STATE)
        ].sum()
    elif table == "defaults" and not panel.has_rates:
        events = rows["defaults"].sum()
    return {
        "name": table,
        "rows": len(rows),
        "span": f"{label(rows['period'].min())} to {label(rows['period'].max())}",
        "defaults": events,
        "columns": list(columns),
    }


def _spec_text(spec: Spec) -> str:
    """As JSON, a line a field."""
    fields = spec.model_dump(mode="json", exclude_none=True)
    lines = [f"  {json.dumps(k)}: {json.dumps(v, ensure_ascii=False)}" for k, v in fields.items()]
    return "{\n" + ",\n".join(lines) + "\n}"


def _backtest(model: Model, result: Result) -> dict[str, Any]:
    """Its tables are data frames, or lists of rows once it has been stored as JSON."""
    details = result.details
    if "forecasts" not in details:
        raise InputError("backtest must be the result of a backtest.")
    frequency, source = model.panel.frequency, details["lineage"]
    try:
        figure = figures.backtest_figure(
            pd.DataFrame(details["forecasts"]), details["level"], frequency
        )
    except InputError:
        raise InputError(f"The backtest is not of {frequency} data, as this model is.") from None
    return {
        **details,
        **{n: pd.DataFrame(details[n]).to_dict("records") for n in ("calibration", "by_grouping")},
        "rows": result.rows.to_dict("records"),
        "warnings": result.warnings,
        "own": names_of(model, source["spec"]),
        "specs": {name: _spec_text(Spec.of(spec)) for name, spec in source["spec"].items()},
        "same_data": source["data_hash"] == model.panel.digest,
        "figure": figure,
    }
