"""Answers held against the data, so that no absurd figure comes without a warning.

The checks rest on a pilot run of today's cells, made once for each model, and not on an answer's
own rows. So they cost the same for one loan as for a million, and do not change with the seed.
"""

from creditcycle.risk.checks.lgds import check_lgds
from creditcycle.risk.checks.pds import check_pds
from creditcycle.risk.checks.pilot import About
from creditcycle.risk.checks.responses import check_direction
from creditcycle.risk.checks.tails import check_tail

__all__ = ["About", "check_direction", "check_lgds", "check_pds", "check_tail"]
