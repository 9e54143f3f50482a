"""What a user can say about a portfolio's file."""

from typing import Annotated

from pydantic import AfterValidator, Field

from creditcycle.data import limits, units
from creditcycle.data.options import Name, Names, ReadOptions


def _of_money(text: str) -> str:
    says_money = units.scale_in(text) or units.currency_in(text)
    if not (units.is_unit(text) and says_money) or units.share_in(text):
        raise ValueError(f"{text!r} is no unit of money, such as USD, EUR millions or thousands")
    return text


class PortfolioOptions(ReadOptions):
    """How to read a portfolio's file. `columns` names the fields: `{"segment": "Business"}`."""

    name: str | None = Field(None, max_length=limits.NAME_LENGTH, pattern=r"^[^\x00]*$")
    amount_unit: Annotated[Name, AfterValidator(_of_money)] | None = None
    """Of `ead` and `undrawn`, over what their headers say: `USD`, or `EUR millions`. Amounts are
    converted to ones, and answers name the `currency`."""
    groups: dict[Name, Names] = Field(default_factory=dict)
    """For a rating of the model, or `D`: the labels in the file that mean it. The agencies'
    notches and the `groups` of the model's panel need none."""
    exchange_rates: dict[Name, Annotated[float, Field(gt=0, le=1e9)]] = Field(default_factory=dict)
    """What one unit of each currency is worth in that of the answers: `{"EUR": 1, "USD": 0.9}`."""
