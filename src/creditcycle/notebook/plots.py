"""The picture of each kind of result. Import this only to draw: it loads plotly."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from creditcycle.errors import InputError, listing
from creditcycle.notebook.charts import bars, error_bars, grid, label, lines, styled
from creditcycle.notebook.summaries import as_matrix, cell_columns, title_of

Details = Mapping[str, Any]
_AHEAD, _PERCENT = "Periods ahead", ".3~p"


def plot(kind: str | None, rows: pd.DataFrame, details: Details) -> Figure:
    if kind not in _PLOTS:
        raise InputError(f"This result has no plot. Those of {listing(_PLOTS, 20)} have one.")
    if rows.empty:
        raise InputError(f"{title_of(kind)}: there are no rows to plot.")
    return _PLOTS[kind](rows, details)


def panel_plot(tables: Mapping[str, pd.DataFrame], default_state: str) -> Figure:
    """The default rates, the mean LGD and EDF, and each macro series."""
    series = []
    for name, rows in tables.items():
        period = rows["period"]
        if name == "macro":
            series += list(rows.set_index("period").items())
        elif name == "transitions":
            failed = rows["count"].where(rows["to"] == default_state, 0).groupby(period).sum()
            rate = failed / rows["count"].groupby(period).sum()
            series.append(("Default rate in the transitions", rate))
        elif name == "defaults":
            if "defaults" not in rows:
                weights = rows.get("exposures", 1.0)
                rows = rows.assign(exposures=weights, defaults=weights * rows["rate"])
            sums = rows[["defaults", "exposures"]].groupby(period).sum()
            series.append(("Default rate", sums["defaults"] / sums["exposures"]))
        elif name in rows:
            series.append((f"Mean {name.upper()}", rows[name].groupby(period).mean()))
    series.sort(key=lambda each: each[0] in tables.get("macro", ()))  # credit comes first
    parts = [pd.DataFrame({"chart": name, "y": each.dropna()}) for name, each in series]
    return lines(pd.concat(parts).rename_axis("x").reset_index(), "The panel's data")


def _long(rows: pd.DataFrame, **columns: str) -> pd.DataFrame:
    return pd.DataFrame({role: rows[name] for role, name in columns.items()})


def _banded(rows: pd.DataFrame, y: str, **columns: str) -> pd.DataFrame:
    return _long(rows, y=y, lower=f"{y}_lower", upper=f"{y}_upper", **columns)


def _two_errors(rows: pd.DataFrame, errors: pd.Series) -> pd.DataFrame:
    errors = errors.where(errors > 0)
    return rows.assign(lower=rows["y"] - 2 * errors, upper=rows["y"] + 2 * errors)


def _cells(rows: pd.DataFrame) -> pd.Series:
    """Each row's cell, as one name."""
    cells = rows[cell_columns(rows)].itertuples(index=False)
    return pd.Series([", ".join(map(str, cell)) for cell in cells] or "", rows.index)


def _band(details: Details) -> str:
    return f"with {100 * details['level']:g}% bands"


def _factors(rows: pd.DataFrame, details: Details) -> Figure:
    long = _two_errors(_long(rows, x="period", y="value", chart="factor"), rows["std_error"])
    band = ", ± 2 standard errors" * bool(long["lower"].notna().any())
    return lines(long, f"{details['estimate'].capitalize()} factors{band}")


def _forecast(rows: pd.DataFrame, details: Details) -> Figure:
    long = _banded(rows, "pd", x="horizon").assign(chart=_cells(rows))
    if rows["horizon"].nunique() == 1:
        title = f"PD to {rows['period'].iloc[0]}, {_band(details)}"
        figure = bars(long.set_index("chart")["y"], title).update_yaxes(tickformat=_PERCENT)
        return figure.update_traces(error_y=error_bars(long.head(len(figure.data[0].y))))
    return lines(long, f"Cumulative PD, {_band(details)}", _AHEAD, _PERCENT)


def _transition_matrix(rows: pd.DataFrame, details: Details) -> Figure:
    matrix = as_matrix(rows)
    figure = Figure().add_heatmap(
        x=[label(name) for name in matrix.columns],
        y=[label(name) for name in matrix.index],
        # On a linear scale only the diagonal would have a colour.
        z=np.log10(matrix.to_numpy().clip(1e-5)),
        text=matrix.map(lambda p: f"{100 * p:.3g}%").to_numpy(),
        texttemplate="%{text}",
        hoverinfo="x+y+text",
        colorscale="Blues",
        showscale=False,
    )
    figure.update_xaxes(title="To", type="category")
    figure.update_yaxes(title="From", type="category", autorange="reversed")
    title = f"Transition probabilities to {details['period']}"
    return styled(figure, title, max(420, 140 + 30 * len(matrix)))


def _covariates(rows: pd.DataFrame, details: Details) -> Figure:
    return lines(_long(rows, x="period", y="value", chart="covariate"), "Covariates")


def _covariate_forecast(rows: pd.DataFrame, details: Details) -> Figure:
    long = _banded(rows, "value", x="period", chart="covariate")
    return lines(long, f"Covariate forecast, {_band(details)}")


def _macro_forecast(rows: pd.DataFrame, details: Details) -> Figure:
    long = _banded(rows, "value", x="period", chart="series")
    return lines(long, f"Macro forecast, {_band(details)}")


def _edf_components(rows: pd.DataFrame, details: Details) -> Figure:
    long = _long(rows, x="period", y="value", chart="component")
    return lines(long, "Principal components of the EDFs")


def _importance_weights(rows: pd.DataFrame, details: Details) -> Figure:
    tail = details["tail"].assign(span=lambda each: each["from"] + " to " + each["to"])
    found = _long(tail, x="log_weight", y="log_share_above", chart="span").assign(line="weights")
    edge = found.assign(y=-2 * found["x"], line="no variance if they lie above")
    title = "The tail of the importance weights: log of the share that is larger"
    return lines(pd.concat([found, edge]), title, "Log of the weight")


def _scenario(rows: pd.DataFrame, details: Details) -> Figure:
    long = rows.set_index("period").stack().dropna().rename_axis(["x", "chart"])
    return lines(long.reset_index(name="y"), "Scenario")


def _indicators(rows: pd.DataFrame, details: Details) -> Figure:
    charts = {
        "annual_failure_rate": "Annual failure rate",
        "joint_failure": f"Probability that {100 * details['threshold']:g}% or more fail",
        "sri": "Systemic risk indicator (sri)",
        "deviation": "Deviation from macro fundamentals",
    }
    parts = [
        _long(rows, x="period", y=column).assign(chart=title, line=_cells(rows))
        for column, title in charts.items()
        if rows[column].notna().any()
    ]
    return lines(pd.concat(parts), "Systemic risk indicators")


def _joint_failure(rows: pd.DataFrame, details: Details) -> Figure:
    names = [f"{100 * share:g}%" for share in rows["threshold"]]
    long = _long(rows, x="period", y="probability").assign(line=names)
    title = "Probability that at least this share of the firms fails within a year"
    return lines(long, title, y_format=_PERCENT)


def _signal_sources(rows: pd.DataFrame, details: Details) -> Figure:
    parts = rows.drop(columns=["signal", "fixed"]).set_index("period")
    parts = parts.loc[:, parts.fillna(0).any()].reset_index()
    moving = _long(parts.melt("period"), x="period", y="value", line="variable")
    first = details["components"].query("component == 'pc1'")
    moving = pd.concat([moving, _long(first, x="period", y="value").assign(line="pc1 alone")])
    signal = _long(rows, x="period", y="signal").assign(line="signal", chart="Signal")
    long = pd.concat([signal, moving.assign(chart="What each source adds")])
    return lines(long, "Log-odds of default")


def _changes(rows: pd.DataFrame, details: Details) -> Figure:
    whole = rows[(rows["figure"] == "pd") & (rows["cell"].map(len) == 0)].set_index("source")
    largest = whole["change"].sort_values(key=np.abs, ascending=False, kind="stable")
    figure = bars(largest, f"What moved the PD since {details['from_period']}")
    return figure.update_yaxes(tickformat=_PERCENT)


def _asset_correlations(rows: pd.DataFrame, details: Details) -> Figure:
    return bars(rows["asset_correlation"].set_axis(_cells(rows)), "Asset correlations")


def _losses(rows: pd.DataFrame, details: Details) -> Figure:
    histograms = {f"Over {each['horizon']} periods": each for each in details["histograms"]}
    figure, places = grid(list(histograms), "Loss distribution")
    for name, place in places.items():
        edges, shares = (np.array(histograms[name][key]) for key in ("edges", "shares"))
        middles = (edges[:-1] + edges[1:]) / 2
        figure.add_bar(x=middles, y=shares, width=np.diff(edges), marker_color="#8fbbda", **place)
        own = rows[rows["horizon"] == histograms[name]["horizon"]]
        marks = {"Mean": own["mean"].iloc[0]}
        marks |= {f"VaR {100 * row.level:g}%": row.value_at_risk for row in own.itertuples()}
        for text, loss in marks.items():
            note = {"text": text, "textangle": -90, "font_size": 11}
            figure.add_vline(loss, line_dash="dot", line_width=1.5, annotation=note, **place)
    figure.update_yaxes(title="Share of paths", tickformat=_PERCENT)
    return figure.update_traces(name="", marker_line_width=0).update_layout(showlegend=False)


def _impulse_responses(rows: pd.DataFrame, details: Details) -> Figure:
    long = _long(rows, x="horizon", y="response", chart="variable", line="factor")
    # Credit comes before the macro series, which may be too many to draw.
    long = _two_errors(long, rows["response_se"]).sort_values(
        "chart", key=lambda names: names.str.startswith("macro:"), kind="stable"
    )
    title = f"Responses to a shock of size {details['size']:g}, ± 2 standard errors"
    return lines(long, title, _AHEAD)


def _reverse_stress_test(rows: pd.DataFrame, details: Details) -> Figure:
    names = {"value": "paths to the loss", "baseline": "all paths", "episode": "nearest episode"}
    long = pd.concat(
        _long(rows, x="period", y=column, chart="variable").assign(line=name)
        for column, name in names.items()
    )
    title = (
        f"Towards a loss of {details['loss']:,.6g}, with probability {details['probability']:.2g}"
    )
    return lines(long.dropna(subset="y").sort_index(kind="stable"), title)


def _diagnostics(rows: pd.DataFrame, details: Details) -> Figure:
    errors = details["errors"]
    variable = (" " + errors["variable"]).where(errors["variable"] != errors["block"], "")
    names = errors["block"] + variable + ": " + errors["group"]
    names += (" (" + errors["by"] + ")").where(~errors["by"].isin(["all", "series"]), "")
    long = _long(errors, x="period", y="error").assign(chart=names).dropna()
    return lines(long, "Standardised one-step prediction errors")


def _comparison(rows: pd.DataFrame, details: Details) -> Figure:
    excess = rows.set_index("model")["delta_bic"].sort_values()
    return bars(excess, "BIC above the best model's")


def _backtest(rows: pd.DataFrame, details: Details) -> Figure:
    whole = details["forecasts"].query("by == 'all'")
    shared = {"x": "origin", "chart": "model"}
    forecast = _long(whole, y="forecast", lower="lower", upper="upper", **shared)
    realised = _long(whole, y="realised", **shared)
    long = pd.concat([forecast.assign(line="forecast"), realised.assign(line="realised")])
    title = f"Default rate over the next {details['horizon']} periods, {_band(details)}"
    return lines(long, title, "Origin", _PERCENT).update_yaxes(matches="y")


_PLOTS: dict[str | None, Callable[[pd.DataFrame, Details], Figure]] = {
    "factors": _factors,
    "forecast": _forecast,
    "transition_matrix": _transition_matrix,
    "covariates": _covariates,
    "covariate_forecast": _covariate_forecast,
    "macro_forecast": _macro_forecast,
    "edf_components": _edf_components,
    "importance_weights": _importance_weights,
    "check_scenario": _scenario,
    "indicators": _indicators,
    "joint_failure": _joint_failure,
    "signal_sources": _signal_sources,
    "changes": _changes,
    "asset_correlations": _asset_correlations,
    "simulate_losses": _losses,
    "impulse_responses": _impulse_responses,
    "reverse_stress_test": _reverse_stress_test,
    "diagnostics": _diagnostics,
    "compare": _comparison,
    "backtest": _backtest,
}
