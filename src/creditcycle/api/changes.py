"""What moved a model's figures between two of its revisions."""

from creditcycle.api.keywords import Fields, Where, keywords_into_request
from creditcycle.model import Model
from creditcycle.records import Result
from creditcycle.risk.changes import ChangeRequest
from creditcycle.risk.changes import changes as split_changes
from creditcycle.spec.fields import Parameters


@keywords_into_request
def changes(
    before: Model,
    after: Model,
    request: ChangeRequest | Fields | None = None,
    /,
    *,
    where: Where = {},
    horizon: int | None = None,
    threshold: float = 0.01,
    bsi_firms: int = 100,
    paths: int = 10_000,
    seed: int = 0,
    parameters: Parameters | None = None,
) -> Result:
    """The move in each indicator and PD from a model to an update of it, split by source.

    Rows of `figure`, `cell`, `source`, `kind`, `change` and `change_se`. The sources are taken in
    this order: corrections to old data, the passing of time, each macro series' surprise, each
    block's, and the mix of firms. A figure's changes add up to its `after` less its `before`, which
    are in the detail `totals`. The detail `news` has each new macro value, and what was expected.

    Example:
        >>> latest = panel.table("macro").tail(1)
        >>> corrected = model.update({"macro": latest.assign(spread=latest["spread"] + 1)})
        >>> moves = cc.changes(model, corrected, paths=1_000).rows.query("figure == 'sri'")
        >>> moves.loc[moves["change"] != 0, "source"].tolist()
        ['corrections']
    """
    return split_changes(before, after, ChangeRequest.of(request))
