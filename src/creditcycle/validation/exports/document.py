"""The document, its checksum, and the check that it gives the answers that it gave at home."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from creditcycle.errors import InputError, Notice
from creditcycle.lineage import lineage
from creditcycle.model import Fitted, Model, fitted_of
from creditcycle.model.document import Document, PoolDocument, read_document
from creditcycle.model.pool import opened
from creditcycle.records import Record
from creditcycle.spec.fields import BLOCKS
from creditcycle.validation.exports.panels import PlainPanel, from_plain, to_plain
from creditcycle.validation.exports.soundness import check_model

FORMAT = "creditcycle-model"
FORMAT_VERSION = 1


class Export(Record):
    """A model and its data."""

    format: Literal["creditcycle-model"]
    format_version: Literal[1]
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """The one field that may be edited."""
    checksum: str
    """SHA-256 of `model`, `panel.manifest` and the data's hash, however the JSON is laid out."""
    lineage: dict[str, Any]
    factors: dict[str, float]
    """Those of the model's last period, which an import computes again. In a pool, each name
    begins with its member's and a slash."""
    model: dict[str, Any]
    panel: PlainPanel


def export_model(model: Model, *, name: str | None = None) -> dict[str, Any]:
    """The model and its panel as JSON values, for `import_model`."""
    fitted, document, panel = fitted_of(model), model.to_dict(), to_plain(model.panel)
    spec, digest = model.spec.model_dump(mode="json"), model.panel.digest
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "name": name,
        "checksum": _checksum(document, panel["manifest"], digest),
        "lineage": lineage(digest, spec, model.spec.estimation.seed),
        "factors": {name: value for name, value, _ in _latest_factors(fitted)},
        "model": document,
        "panel": panel,
    }


def import_model(document: Mapping[str, Any]) -> Model:
    """The model that `export_model` wrote. Nothing in the document is trusted: one that was
    altered, or is unsound, raises `InputError`. `panel.warnings` says if its answers differ."""
    export = _read(document)
    try:
        panel = from_plain(export.panel)
        if export.checksum != _checksum(export.model, export.panel.manifest, panel.digest):
            raise InputError(
                "its checksum does not match, so it was changed after the export. To bring "
                "parameters of your own, give them in a spec's `fixed`."
            )
        fitted = opened(_in_order(read_document(export.model)), panel)
        check_model(fitted)
        notices = _differences(fitted, export.factors)
    except InputError as error:
        raise type(error)(f"The export cannot be used: {error}", error.problems) from None
    except (LookupError, ValueError, TypeError, AttributeError, ArithmeticError) as error:
        raise InputError(
            f"The export cannot be used: its parts do not fit together ({error!r:.200})."
        ) from None
    if not notices:
        return Model(fitted)
    return Model(opened(fitted.stored, replace(panel, warnings=(*panel.warnings, *notices))))


def _read(document: Mapping[str, Any]) -> Export:
    if not isinstance(document, Mapping) or document.get("format") != FORMAT:
        raise InputError(f'This is no exported model: its `format` is not "{FORMAT}".')
    if (version := document.get("format_version")) != FORMAT_VERSION:
        raise InputError(
            f"The export has format_version {version!r:.20}, and this version of creditcycle reads "
            f"{FORMAT_VERSION}. Upgrade it."
        )
    return Export.of(document)


def _checksum(*parts: Any) -> str:
    """Other tools may sort a document's keys, and write 1.0 as 1."""

    def number(digits: str) -> float:
        return float(digits) + 0.0  # without the sign of −0.0

    plain = json.loads(json.dumps(parts), parse_int=number, parse_float=number)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _in_order(document: Document | PoolDocument) -> Document | PoolDocument:
    """Blocks are simulated in their order, which sorting the keys would have changed."""
    if isinstance(document, PoolDocument):
        return document.model_copy(update={"members": tuple(map(_in_order, document.members))})
    blocks = document.design.blocks
    ordered = {name: blocks[name] for name in sorted(blocks, key=BLOCKS.index)}
    design = document.design.model_copy(update={"blocks": ordered})
    return document.model_copy(update={"design": design})


def _latest_factors(fitted: Fitted) -> Iterator[tuple[str, float, float]]:
    """Each one's name, value and standard error."""
    for member, _, own in fitted.members:
        process, factors = own.process, own.factors
        errors = process.estimates(process.default_estimate).std_errors[len(factors) - 1]
        names = [f"{member}/{name}" if member else name for name in own.factor_names]
        yield from zip(names, factors[-1].tolist(), errors.tolist(), strict=True)


def _differences(fitted: Fitted, exported: Mapping[str, float]) -> list[Notice]:
    """Simulated estimates may differ by their Monte Carlo error, a small part of their spread."""
    rows = [(exported[name], value, error) for name, value, error in _latest_factors(fitted)]
    theirs, ours, spread = np.reshape(rows, (-1, 3)).T
    gaps = np.abs(ours - theirs)
    if np.all(gaps <= 1e-6 * (1 + np.abs(theirs)) + 0.25 * np.nan_to_num(spread)):
        return []
    message = (
        f"Here the model's latest factors differ by up to {gaps.max():.3g} from those at its "
        "export, so its answers differ too. Compare the code versions in the two lineages."
    )
    return [Notice("import_differs", message)]
