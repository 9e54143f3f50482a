"""Plotly figures from long tables. Plotly reads tags in labels, so users' text is escaped here."""

from html import escape
from math import ceil

import pandas as pd
from plotly.colors import hex_to_rgb, qualitative
from plotly.graph_objects import Figure
from plotly.subplots import make_subplots

_MOST_CHARTS, _MOST_STACKED = 24, 3
_COLOURS = qualitative.D3


def label(text: object) -> str:
    return escape(str(text), quote=False)


def styled(figure: Figure, title: str, height: int = 420) -> Figure:
    margin = {"l": 60, "r": 30, "t": 90, "b": 50}
    return figure.update_layout(
        title=label(title), template="plotly_white", height=height, margin=margin
    )


def grid(names: list[str], title: str) -> tuple[Figure, dict[str, dict[str, int]]]:
    """A chart for each name, and its place. The title says so if there is no room for all."""
    if len(names) > _MOST_CHARTS:
        title += f" (the first {_MOST_CHARTS} of {len(names):,} charts)"
    names = names[:_MOST_CHARTS]
    columns = 1 if len(names) <= _MOST_STACKED else 2 if len(names) <= 8 else 3
    rows = ceil(len(names) / columns)
    figure = make_subplots(
        rows,
        columns,
        subplot_titles=[label(name) for name in names],
        vertical_spacing=0.36 / rows,
        horizontal_spacing=0.08,
    )
    places = {
        name: {"row": k // columns + 1, "col": k % columns + 1} for k, name in enumerate(names)
    }
    figure.update_annotations(font_size=13)
    return styled(figure, title, max(420, 140 + 210 * rows)), places


def lines(rows: pd.DataFrame, title: str, x_title: str = "", y_format: str = "") -> Figure:
    """`rows` has `x` and `y`, and may name a `chart` and a `line`, and bound a band by `lower` and
    `upper`. An `x` of text is a period."""
    rows = rows.assign(**{key: rows.get(key, "") for key in ("chart", "line")})
    names = list(rows["line"].unique())
    if len(names) > len(_COLOURS):
        title += f" (the first {len(_COLOURS)} of {len(names):,} lines)"
    colours, in_legend = dict(zip(names, _COLOURS, strict=False)), {""}
    figure, places = grid(list(rows["chart"].unique()), title)
    rows = rows[rows["chart"].isin(places) & rows["line"].isin(colours)]
    for (chart, name), line in rows.groupby(["chart", "line"], sort=False):
        colour, x = colours[name], line["x"].tolist()
        shared = {"x": x, "name": label(name), "legendgroup": colour, **places[chart]}
        has_band, is_short = "lower" in line and line["lower"].notna().any(), len(line) <= 6
        if has_band and not is_short:
            edge = {"mode": "lines", "line_width": 0, "showlegend": False, "hoverinfo": "skip"}
            tint = "rgba({}, {}, {}, 0.2)".format(*hex_to_rgb(colour))
            figure.add_scatter(y=line["lower"], **edge, **shared)
            figure.add_scatter(y=line["upper"], fill="tonexty", fillcolor=tint, **edge, **shared)
        figure.add_scatter(
            y=line["y"],
            error_y=error_bars(line) if has_band and is_short else None,
            mode="lines+markers" if is_short else "lines",
            line={"color": colour, "width": 1.8},
            showlegend=name not in in_legend,
            **shared,
        )
        in_legend.add(name)
    if not pd.api.types.is_numeric_dtype(rows["x"]):
        ticks = 8 if len(places) <= _MOST_STACKED else 4
        figure.update_xaxes(type="category", categoryorder="category ascending", nticks=ticks)
    elif rows["x"].nunique() <= 6:
        figure.update_xaxes(tickvals=rows["x"].unique())
    last_row = max(place["row"] for place in places.values())
    figure.update_xaxes(title=x_title, row=last_row).update_xaxes(tickangle=0)
    figure.update_yaxes(tickformat=y_format, exponentformat="none")
    return figure.update_layout(hovermode="x")


def error_bars(rows: pd.DataFrame) -> dict[str, pd.Series]:
    return {"array": rows["upper"] - rows["y"], "arrayminus": rows["y"] - rows["lower"]}


def bars(heights: pd.Series, title: str, most: int = 30) -> Figure:
    """A bar for each label of the index, in its order."""
    if len(heights) > most:
        title += f" (the first {most} of {len(heights):,})"
    heights = heights.head(most)
    figure = Figure().add_bar(x=[label(name) for name in heights.index], y=heights.to_numpy())
    return styled(figure.update_traces(marker_color=_COLOURS[0]), title).update_xaxes(
        type="category"
    )
