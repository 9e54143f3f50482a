"""Which of a result's figures come first."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from creditcycle.errors import Notice
from creditcycle.notebook import html

_THROUGH_TIME = ("factors", "indicators", "joint_failure", "signal_sources", "covariates")
_FIRST_COLUMNS = {
    "simulate_losses": "horizon period level value_at_risk expected_shortfall mean",
    "provision_run": "segment stage loans ead ecl coverage",
    "projection": "period performing defaulted losses provisions rwa",
    "regulatory_capital": "id risk_weight rwa",
    "indicators": "period annual_failure_rate sri regime deviation warning",
    "backtest": "model relative_mae relative_rmse log_score_gain coverage dm_p_value",
    "compare": "model delta_bic delta_aic converged log_likelihood free_parameters",
    "diagnostics": "block variable by group ljung_box_p_value pit_p_value",
}
_HEADLINES = {
    "sources": "The loss by source",
    "episode": "The nearest episode",
    "total": "Total",
    "totals": "Before and after",
    "best": "Best by",
    "integrated": "Over the coming year's paths",
}


def result_html(
    kind: str | None, rows: pd.DataFrame, details: Mapping[str, Any], warnings: Iterable[Notice]
) -> str:
    headlines = []
    for name, title in _HEADLINES.items():
        if (found := details.get(name)) is not None:
            frame = found if isinstance(found, pd.DataFrame) else pd.DataFrame([found])
            headlines.append(html.folded(title, html.table(frame), is_open=True))
    others = {name: each for name, each in details.items() if name not in _HEADLINES}
    figures = {
        name: f"{each:,}" if name in ("paths", "obligors") else each
        for name, each in others.items()
        if isinstance(each, str | int | float)
    }
    tables = [
        html.folded(f'details["{name}"]', html.table(each, 10))
        for name, each in others.items()
        if isinstance(each, pd.DataFrame)
    ]
    if kind == "transition_matrix":
        main = html.table(as_matrix(rows).rename_axis("from \\ to").reset_index(), len(rows))
    else:
        main = html.table(_ordered(kind, rows), from_end=kind in _THROUGH_TIME)
    return html.page(title_of(kind), figures, warnings, *headlines, main, *tables)


def title_of(kind: str | None) -> str:
    titles = {"simulate_losses": "Losses", "compare": "Comparison", "check_scenario": "Scenario"}
    return titles.get(kind or "") or (kind or "result").replace("_", " ").capitalize()


def as_matrix(rows: pd.DataFrame) -> pd.DataFrame:
    """Transition probabilities, with the ratings in the order of the scale."""
    matrix = rows.pivot(index="from", columns="to", values="probability")
    return matrix.loc[rows["from"].unique(), rows["to"].unique()]


def cell_columns(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows if str(name).startswith("cell.")]


def _ordered(kind: str | None, rows: pd.DataFrame) -> pd.DataFrame:
    first = [name for name in _FIRST_COLUMNS.get(kind or "", "").split() if name in rows]
    if not first:
        return rows
    return rows[list(dict.fromkeys([first[0], *cell_columns(rows), *first, *rows]))]
