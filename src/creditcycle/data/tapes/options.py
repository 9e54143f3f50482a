"""What a user can say about a portfolio's file."""

from typing import Annotated

from pydantic import Field

from creditcycle.data import limits
from creditcycle.data.options import Name, Names, ReadOptions


class PortfolioOptions(ReadOptions):
    """How to read a portfolio's file. `columns` names the fields: `{"segment": "Business"}`."""

    name: str | None = Field(None, max_length=limits.NAME_LENGTH, pattern=r"^[^\x00]*$")
    groups: dict[Name, Names] = Field(default_factory=dict)
    """For a rating of the model, or `D`: the labels in the file that mean it. The agencies'
    notches and the `groups` of the model's panel need none."""
    exchange_rates: dict[Name, Annotated[float, Field(gt=0, le=1e9)]] = Field(default_factory=dict)
    """What one unit of each currency is worth in that of the answers: `{"EUR": 1, "USD": 0.9}`."""
