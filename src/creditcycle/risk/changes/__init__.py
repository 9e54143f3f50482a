"""What moved a model's figures between two of its revisions."""

from creditcycle.risk.changes.figures import ChangeRequest
from creditcycle.risk.changes.steps import changes

__all__ = ["ChangeRequest", "changes"]
