"""Ages given in bands, such as `0-3`, `4-5` and `over 5`, through which firms advance."""

import re
from collections.abc import Iterable
from functools import lru_cache

_NUMBER = r"(\d+(?:\.\d+)?)"
_UNIT = r"(?:y|yrs?|years?)?"
_BETWEEN = re.compile(rf"[\[(]?{_NUMBER}(?:-|–|to|,|_){_NUMBER}{_UNIT}[\])]?")
_BELOW = re.compile(rf"(?:<=?|≤|under|below|upto|lessthan){_NUMBER}{_UNIT}")
_FROM = re.compile(rf"(?:>=|≥)?{_NUMBER}{_UNIT}(?:\+|plus|andover|ormore)?{_UNIT}")
_ABOVE = re.compile(rf"(?:>|over|above|morethan){_NUMBER}{_UNIT}")
_UNKNOWN = "unknown"


def band_starts(levels: Iterable[str]) -> dict[str, float]:
    """The age at which each band begins, youngest first. Empty unless all are bands of age."""
    return _band_starts(tuple(level for level in levels if level != _UNKNOWN))


@lru_cache(64)
def _band_starts(levels: tuple[str, ...]) -> dict[str, float]:
    starts, ends, above = {}, set(), []
    for level in levels:
        text = "".join(level.casefold().split())
        if found := _BETWEEN.fullmatch(text):
            starts[level] = float(found[1])
            ends.add(float(found[2]))
        elif _BELOW.fullmatch(text):
            starts[level] = 0.0
        elif found := _FROM.fullmatch(text) or _ABOVE.fullmatch(text):
            starts[level] = float(found[1])
            above += [level] * (found.re is _ABOVE)
        else:
            return {}
    # Beside 4-5 and 6-12, which count whole years, `over 12` begins at 13.
    if any(end + 1 in starts.values() for end in ends):
        starts |= {level: starts[level] + 1 for level in above}
    if len(set(starts.values())) < max(len(starts), 2):
        return {}
    return dict(sorted(starts.items(), key=lambda each: each[1]))
