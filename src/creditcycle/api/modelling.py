"""From files to a model, and a model to and from JSON."""

from collections.abc import Mapping
from typing import Any

from creditcycle import data
from creditcycle import model as models
from creditcycle.api.keywords import Fields
from creditcycle.data import Panel, PanelOptions, Sources
from creditcycle.model import Model
from creditcycle.spec.fields import Spec
from creditcycle.validation import exports
from creditcycle.work import Progress, no_progress


def read_panel(
    tables: Mapping[str, Sources], options: PanelOptions | Fields | None = None
) -> Panel:
    """Read files, data frames or lists of rows, by table, into a panel.

    Raises `InputError`, whose `problems` name the table, row, column, value and cause.

    Arguments:
        tables: By name: `macro`, `transitions`, `defaults`, `lgd` and `edf`; `ratings`, a history
            that is counted into transitions and defaults; and `events` with `exposures`, a list
            of defaults.
        options: How to read them: the fields of `PanelOptions`, such as `ratings` or `frequency`.

    Example:
        >>> rows = [{"period": f"2020Q{q}", "exposures": 900, "defaults": q} for q in (1, 2, 3)]
        >>> cc.read_panel({"defaults": rows}).last_period
        '2020-Q3'
    """
    return data.read_panel(tables, options)


def fit(
    panel: Panel, spec: Spec | Fields | None = None, *, progress: Progress = no_progress
) -> Model:
    """Estimate a model. The same panel and spec give the same estimates.

    Arguments:
        spec: The fields of `Spec`, such as `engine`, `factors`, `blocks` and `sample`.
            By default, the recommended model, which is also `{"preset": "auto"}`.
        progress: Is called with the share done, and may raise to stop the fit.

    Example:
        >>> spec = {"engine": "score_driven", "blocks": ["transitions"], "factors": {"frailty": 1}}
        >>> cc.fit(panel, spec).fit.converged
        True
    """
    return models.fit(panel, spec, progress=progress)


def export_model(model: Model, *, name: str | None = None) -> dict[str, Any]:
    """The model and its panel as JSON values, for `import_model`.

    Arguments:
        name: What a service that imports the model will call it.

    Example:
        >>> import json
        >>> text = json.dumps(cc.export_model(model, name="Corporate loans"))
    """
    return exports.export_model(model, name=name)


def import_model(document: Fields) -> Model:
    """The model that `export_model` wrote.

    Nothing in the document is trusted: one that was altered, or is unsound, raises `InputError`.
    `panel.warnings` says if its answers differ.

    Example:
        >>> cc.import_model(cc.export_model(model)).last_period == model.last_period
        True
    """
    return exports.import_model(document)
