"""A model with its panel as one JSON document, for another installation."""

from creditcycle.validation.exports.document import Export, export_model, import_model

__all__ = ["Export", "export_model", "import_model"]
