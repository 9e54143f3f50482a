"""The document, its checksum, and the check that it gives the answers that it gave at home."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from creditcycle.errors import InputError, Notice
from creditcycle.lineage import lineage
from creditcycle.model import Fitted, Model, fitted_of
from creditcycle.model.document import Document
from creditcycle.records import Floats, Record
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
    """Those of the model's last period, which an import computes again."""
    model: dict[str, Any]
    panel: PlainPanel


def export_model(model: Model, *, name: str | None = None) -> dict[str, Any]:
    """The model and its panel as JSON values, for `import_model`."""
    fitted, document, panel = fitted_of(model), model.to_dict(), to_plain(model.panel)
    spec, digest = document["design"]["spec"], model.panel.digest
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "name": name,
        "checksum": _checksum(document, panel["manifest"], digest),
        "lineage": lineage(digest, spec, model.spec.estimation.seed),
        "factors": dict(zip(fitted.design.factor_names, fitted.factors[-1].tolist(), strict=True)),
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
        fitted = Fitted(_in_order(Document.of(export.model)), panel)
        check_model(fitted)
        exported = [export.factors[name] for name in fitted.design.factor_names]
        notices = _differences(fitted, np.array(exported))
    except InputError as error:
        raise type(error)(f"The export cannot be used: {error}", error.problems) from None
    except (LookupError, ValueError, TypeError, AttributeError, ArithmeticError) as error:
        raise InputError(
            f"The export cannot be used: its parts do not fit together ({error!r:.200})."
        ) from None
    if not notices:
        return Model(fitted)
    return Model(Fitted(fitted.document, replace(panel, warnings=(*panel.warnings, *notices))))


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


def _in_order(document: Document) -> Document:
    """Blocks are simulated in their order, which sorting the keys would have changed."""
    blocks = document.design.blocks
    ordered = {name: blocks[name] for name in sorted(blocks, key=BLOCKS.index)}
    design = document.design.model_copy(update={"blocks": ordered})
    return document.model_copy(update={"design": design})


def _differences(fitted: Fitted, exported: Floats) -> list[Notice]:
    """Simulated estimates may differ by their Monte Carlo error, a small part of their spread."""
    process = fitted.process
    spread = process.estimates(process.default_estimate).std_errors[len(fitted.factors) - 1]
    gaps = np.abs(fitted.factors[-1] - exported)
    if np.all(gaps <= 1e-6 * (1 + np.abs(exported)) + 0.25 * np.nan_to_num(spread)):
        return []
    message = (
        f"Here the model's latest factors differ by up to {gaps.max():.3g} from those at its "
        "export, so its answers differ too. Compare the code versions in the two lineages."
    )
    return [Notice("import_differs", message)]
