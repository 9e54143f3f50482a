"""A tape's amounts, in one currency."""

import re

import numpy as np
import pandas as pd

from creditcycle.data import units
from creditcycle.data.readers import quantities, values
from creditcycle.data.readers.sheet import Sheet
from creditcycle.data.tapes.options import PortfolioOptions
from creditcycle.errors import listing
from creditcycle.records import Floats

AMOUNTS = ("ead", "undrawn")
_ADVICE = 'Give `exchange_rates`, such as {"EUR": 1, "USD": 0.9}, or choose rows with `where`.'


class Money:
    """Reads the columns of amounts, which must agree on their currency or be converted."""

    def __init__(self, sheet: Sheet, options: PortfolioOptions) -> None:
        self._sheet = sheet
        self._rates = {_code(name): rate for name, rate in options.exchange_rates.items()}
        self._stated: set[str] = set()  # by cells, headers and options
        self._present: set[str] = set()  # by those, or else by the column `currency`
        if options.amount_unit:
            # A column's own entry in `units` comes first, so it is the one that is found.
            own = sheet.options.units
            usual = {name: options.amount_unit for name in AMOUNTS if name not in own}
            sheet.options = sheet.options.model_copy(update={"units": own | usual})

    @property
    def currency(self) -> str | None:
        """The ISO code of the amounts that were read, if the file or the options leave one."""
        at_par = {code for code, rate in self._rates.items() if rate == 1}
        codes = at_par if self._rates else self._present
        code = next(iter(codes)) if len(codes) == 1 else ""
        return code if re.fullmatch("[A-Z]{3}", code) else None

    def amounts(self, name: str) -> Floats:
        sheet = self._sheet
        found, stated = quantities.amounts(sheet, name)
        given = ~np.isnan(found)
        currencies = pd.Series(stated)
        if stated.isna().any() and "currency" in sheet.columns:
            of_rows = pd.Series(values.texts(sheet, "currency").labels()).map(_code, "ignore")
            currencies = currencies.astype("str").fillna(of_rows.astype("str"))
        if self._rates:
            rates = currencies.map(self._rates).to_numpy(float, na_value=np.nan)
            cause = "Its currency is not given, or `exchange_rates` has no rate for it."
            sheet.flag(given & np.isnan(rates), name, cause)
            sheet.change(given & (rates != 1), f"{name} was converted by `exchange_rates`", False)
            return found * rates
        if len(both := self._stated | set(stated[given].dropna().unique())) > 1:
            cause = f"The amounts are in {listing(sorted(both))}, and cannot be added. {_ADVICE}"
            raise sheet.read_log.refusal(cause, sheet.headers[name])
        self._stated = both
        present = sorted(currencies[given].dropna().unique())
        self._present.update(present)
        if len(present) > 1:
            message = (
                f"The rows are in {listing(present)}, and their amounts were taken to be in one "
                f"currency already. If they are not, every total is wrong. {_ADVICE}"
            )
            sheet.read_log.warn("mixed_currencies", message)
        return found

    def millions_of_euros(self, name: str) -> Floats:
        found, stated = quantities.amounts(self._sheet, name, "millions")
        euro = self._rates.get("EUR", np.nan)
        rates = {code: rate / euro for code, rate in self._rates.items()} | {"EUR": 1.0}
        factors = np.array([*(rates.get(code, np.nan) for code in stated.categories), 1.0])
        cause = "This must be in euros. Give `exchange_rates` for its currency and for EUR."
        self._sheet.flag(np.isnan(factors[stated.codes]) & ~np.isnan(found), name, cause)
        return found * factors[stated.codes]


def _code(name: str) -> str:
    return (units.is_unit(name) and units.currency_in(name)) or name.upper()
