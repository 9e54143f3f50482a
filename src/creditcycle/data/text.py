"""Texts that look the same to a person, and should be the same to us."""

import re
import unicodedata

_NO_BREAK = dict.fromkeys((0xA0, 0x2007, 0x2009, 0x202F), " ")
_HALF_WIDTH = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_TYPESET = str.maketrans("‘’“”‐‑–—−", "''\"\"-----")


def normal(text: str) -> str:
    """Accents composed, no-break spaces plain, and nothing invisible at either end."""
    if text.isascii():
        return text.strip()
    composed = unicodedata.normalize("NFC", text).translate(_NO_BREAK)
    return composed.strip().strip("\u200b\u200e\u200f\u2060\ufeff ")


def typewritten(text: str) -> str:
    """With plain apostrophes and dashes, and full-width letters and digits narrowed."""
    return text if text.isascii() else text.translate(_HALF_WIDTH).translate(_TYPESET)


def folded(text: str) -> str:
    """Equal for labels that differ only in case, spacing, typesetting or a closing full stop."""
    return re.sub(r"\s+", " ", typewritten(text)).casefold().removesuffix(".")
