"""From the labels in users' files, the agencies' among them, to the ratings of a panel."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from creditcycle.data.options import DEFAULT_STATE, WITHDRAWN
from creditcycle.data.text import folded, typewritten
from creditcycle.errors import InputError, Problem, listing

PAPER_SCALE = ("IG", "BB", "B", "CCC")
NO_RATING = ""
"""What an action says that only changes the outlook."""

Notches = tuple[int, int]
"""The best and the worst grade that a name covers, from 0 for AAA to 20 for C."""

_CLASSES = (("AA",), ("A",), ("BBB", "BAA"), ("BB", "BA"), ("B",), ("CCC", "CAA"))
_GRADES: dict[str, Notches] = {"AAA": (0, 0), "CC": (19, 19), "CA": (19, 19), "C": (20, 20)}
for _position, _names in enumerate(_CLASSES):
    _top = 1 + 3 * _position
    for _name in _names:
        _GRADES[_name] = (_top, _top + 2)
        for _mark, _step in {"+": 0, "1": 0, "2": 1, "-": 2, "3": 2}.items():
            _GRADES[_name + _mark] = (_top + _step, _top + _step)
_BROAD: dict[str, Notches] = {
    **dict.fromkeys(("IG", "INVESTMENT", "INVESTMENTGRADE"), (0, 9)),
    **dict.fromkeys(("SG", "HY", "NIG", "NONIG", "SUBIG", "HIGHYIELD", "JUNK"), (10, 20)),
    **dict.fromkeys(("SPECULATIVE", "SPECULATIVEGRADE", "NONINVESTMENTGRADE"), (10, 20)),
}
_ENDS = {
    **dict.fromkeys(
        ("D", "SD", "RD", "DD", "DDD", "LD", "DEF", "DEFAULT", "DEFAULTED"), DEFAULT_STATE
    ),
    **dict.fromkeys(("NR", "WR", "WD", "N.R", "WITHDRAWN", "NOT RATED", "PIF"), WITHDRAWN),
    **dict.fromkeys(("WITHDRAWAL", "WITHDRAWALS"), WITHDRAWN),
}
_REMARKS = re.compile(
    r"\([^()]*\)|\[[^\[\]]*\]|/?\s*\*[-+]?|/\s*(?:A-[123]\+?|[BCD]|F[123]\+?|P-[123]|NP)$|-PD\b|"
    r"\b(?:STABLE|STA|NEGATIVE|NEG|POSITIVE|POS|DEVELOPING|DEV|EVOLVING|OUTLOOK|(?:CREDIT|RATING )?"
    r"WATCH|UNDER REVIEW|ON|RW[NPE]|CW[NPD]?|RUR|NM)\b"
)


def _bare(label: str) -> str:
    """`bbb- (Negative)`, `BBB-/*-` and `(P)BBB-u` are `BBB-`."""
    text = typewritten(label).upper()
    if re.search(r"/\s*LD\b", text):
        return DEFAULT_STATE
    text = _REMARKS.sub(" ", re.sub(r"\s?\(([-+])\)|\s([-+])$", r"\1\2", text))
    text = re.sub(r"\s+[-/,;\s]*$|[/,;\s]+$", "", text).strip()
    plain = re.sub(r"\s?(?:U|PI|SF)$", "", text)
    return plain if plain in _GRADES or plain in _ENDS else text


def notches(name: str) -> Notches | None:
    """Of a grade, of `IG` or `HY`, or of a range such as `Caa-C`."""
    upper = name.upper()
    if found := _GRADES.get(upper) or _BROAD.get(re.sub(r"[\W_]", "", upper)):
        return found
    ends = re.fullmatch(r"(\S+?)\s*(?:-|/|–|TO)\s*([A-C]\S*)", upper)
    if ends and ends[1] in _GRADES and ends[2] in _GRADES:
        covered = (*_GRADES[ends[1]], *_GRADES[ends[2]])
        return min(covered), max(covered)
    return None


def agency_order(labels: Iterable[str]) -> tuple[str, ...] | None:
    """The labels, best first and without D and NR, if the agencies' scales order all of them."""
    spelled = {folded(label).upper(): label for label in sorted(labels, reverse=True)}
    ranks = {label: notches(label) for upper, label in spelled.items() if upper not in _ENDS}
    middles = {label: sum(rank) for label, rank in ranks.items() if rank}
    if not ranks or len(set(middles.values())) < len(ranks):
        return None
    return tuple(sorted(middles, key=middles.__getitem__))


class Scale:
    """A panel's ratings, and the user's `groups` of labels."""

    def __init__(self, ratings: Sequence[str], groups: Mapping[str, Sequence[str]]) -> None:
        self.ratings = tuple(ratings)
        states = (*ratings, DEFAULT_STATE, WITHDRAWN)
        self._exact = {state: state for state in states}
        listed: dict[str, str] = {}
        for group, labels in groups.items():
            if group not in states:
                cause = f"`groups` has {group!r}, which is not among {listing(states, 60)}."
                raise InputError(cause, [Problem(column="groups", value=group, cause=cause)])
            for label in labels:
                if listed.setdefault(label, group) != group:
                    cause = f"`groups` puts {label!r} in both {listed[label]} and {group}."
                    raise InputError(cause, [Problem(column="groups", value=label, cause=cause)])
        self._exact |= listed
        self._folded = {folded(label): state for label, state in (_ENDS | self._exact).items()}
        self._covered = [
            (covered, state)
            for label, state in self._exact.items()
            if (covered := notches(label)) and state != WITHDRAWN
        ]

    def named(self, label: str) -> str | None:
        """The state of this name or in whose group it is listed, in any letter case."""
        whole = re.sub(r"^(\d+)\.0+$", r"\1", label)
        return self._exact.get(label) or self._folded.get(folded(whole))

    def of_action(self, label: str) -> str | None:
        """The same for an agency's action: remarks go, and a grade falls to the group around it."""
        if state := self.named(label):
            return state
        bare = _bare(label)
        if not bare:
            return NO_RATING
        if state := self.named(bare):
            return state
        if bare not in _GRADES or not self._covered:
            return None
        notch = sum(_GRADES[bare]) // 2
        around = [(last - first, s) for (first, last), s in self._covered if first <= notch <= last]
        with suppress(ValueError):
            return min(around, key=lambda found: found[0])[1]
        rated = [covered for covered, state in self._covered if state != DEFAULT_STATE]
        if rated and notch < min(first for first, _ in rated):
            return self.ratings[0] if notches(self.ratings[0]) else None
        if rated and notch > max(last for _, last in rated):
            return self.ratings[-1] if notches(self.ratings[-1]) else None
        return None


def agency_key(name: str) -> str:
    """`S&P`, `SP` and `Standard & Poor's` are one agency."""
    plain = re.sub(r"[\W_]+", "", name.casefold())
    for start, agency in (("moody", "moodys"), ("fitch", "fitch"), ("standard", "sp")):
        if plain.startswith(start):
            return agency
    return "sp" if re.fullmatch(r"s(and|n)?p(global)?(ratings?)?", plain) else plain
