"""The agencies' rating symbols, and the words that files use for default and withdrawal."""

import re
from collections.abc import Sequence

SP_LETTERS = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC")
MOODYS_LETTERS = ("Aaa", "Aa", "A", "Baa", "Ba", "B", "Caa")
SP_NOTCHES = ("AAA", *(g + n for g in SP_LETTERS[1:] for n in ("+", "", "-")), "CC", "C")
MOODYS_NOTCHES = ("Aaa", *(g + n for g in MOODYS_LETTERS[1:] for n in "123"), "Ca", "C")

_DEFAULT = {"D", "SD", "RD", "DD", "DDD", "DEF", "DFLT", "DEFAULT", "DEFAULTS", "DEFAULTED", "D/SD"}
_WITHDRAWN = {"NR", "N.R.", "WR", "WD", "-", "WITHDRAWN", "NOTRATED", "UNRATED", "NR/WR"}
_TO_SP = {
    theirs.upper(): ours
    for names, sp in ((MOODYS_LETTERS, SP_LETTERS), (MOODYS_NOTCHES, SP_NOTCHES))
    for theirs, ours in zip(names + sp, sp + sp, strict=True)
}
# The bottom grades pooled, as in "CCC/C", "Caa-C", "CCC to C" and "Ca-C".
_POOLED = re.compile(r"(CCC|CAA|CC|CA)(?:[-/_]|TO)(?:CC/C|CC|CA|C)")
_TYPOGRAPHY = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")


def normalise(label: object) -> str:
    """Return a label without the differences of case, spacing and dashes."""
    return "".join(str(label).translate(_TYPOGRAPHY).split()).upper()


def means_default(label: object) -> bool:
    return normalise(label) in _DEFAULT


def means_withdrawn(label: object) -> bool:
    return normalise(label) in _WITHDRAWN


def sp_symbol(label: object) -> str | None:
    """Return the S&P symbol for any agency's live grade."""
    key = normalise(label)
    pooled = _POOLED.fullmatch(key)
    return _TO_SP.get(pooled[1] if pooled else key)


def letter_of(symbol: str) -> str:
    """Return the whole grade of an S&P symbol. CC and C count as CCC."""
    return "CCC" if symbol in ("CC", "C") else symbol.rstrip("+-")


def agency_symbols(grades: Sequence[str]) -> tuple[str, ...] | None:
    """Return the S&P symbols of grades that are an unbroken stretch of an agency's scale.

    A bank's own scale may borrow symbols (A1, A2, B1, B2) without their meaning; it has gaps.
    """
    symbols = tuple(sp_symbol(grade) or "" for grade in grades)
    # Notched scales often pool the bottom: ..., B-, CCC or ..., CCC-, CC.
    ladders = (*SP_LETTERS, "CC", "C"), (*SP_LETTERS, "C"), SP_NOTCHES, (*SP_NOTCHES[:16], "CCC")
    for ladder in ladders:
        if len(symbols) >= 3 and symbols[0] in ladder:
            first = ladder.index(symbols[0])
            if ladder[first : first + len(symbols)] == symbols:
                return symbols
    return None


def agency_order(grades: Sequence[str]) -> list[str] | None:
    """Return the grades best first, if together they are a stretch of an agency's scale."""
    symbols = {grade: sp_symbol(grade) for grade in grades}
    if None in symbols.values():
        return None
    ordered = sorted(grades, key=lambda grade: SP_NOTCHES.index(symbols[grade]))
    return ordered if agency_symbols(ordered) else None
