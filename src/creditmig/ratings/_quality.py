"""The data-quality summary of a history."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import pandas as pd

# What each finding is, and the option that decides what is done with it.
_MEANINGS = {
    "rows": ("rows read", None),
    "issuers": ("issuers", None),
    "moves": ("moves between states", None),
    "defaults": ("of them defaults", None),
    "blank_ratings": ("rows without a rating", "blank"),
    "marks": ("ratings with a watch, outlook or other mark, which was removed", None),
    "merged": ("ratings merged into a coarser state", "states"),
    "letter_grades": ("letter grades of unknown notch, shared among the notches", None),
    "duplicates": ("days with the same rating more than once, kept once", None),
    "same_day_conflicts": ("days with different ratings for one issuer", "same_day"),
    "affirmations": ("affirmations, which are no moves", "affirmations"),
    "withdrawals": ("withdrawals", "withdrawn"),
    "withdrawals_without_rating": ("withdrawals with no rating to withdraw, left out", None),
    "defaults_soon_after_withdrawal": (
        "defaults soon after withdrawal, counted from the last rating",
        "default_window",
    ),
    "defaults_not_counted": (
        "defaults NOT counted, as no rating was in force or recent",
        "default_window",
    ),
    "ratings_after_default": ("rows after a default, left out", "after_default"),
    "reentries": ("issuers rated again after a default, followed anew", "after_default"),
}


@dataclass(frozen=True)
class DataQuality:
    """What cleaning found and did. `quality["affirmations"]` is a count."""

    counts: Mapping[str, int]
    first_rows: Mapping[str, object]
    """The first row of the input in which each was found."""
    rules: Mapping[str, object]

    def __getitem__(self, finding: str) -> int:
        return self.counts[finding]

    @classmethod
    def total(cls, parts: Iterable[Self]) -> Self:
        """Add up the summaries of histories that have no issuer in common."""
        each = list(parts)
        counts = {name: sum(part[name] for part in each) for name in each[0].counts}
        return cls(
            counts,
            {k: row for part in each[::-1] for k, row in part.first_rows.items()},
            each[0].rules,
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the findings that occurred."""
        rows = {
            meaning: (
                self[name],
                f"{option} = {self.rules[option]}" if option and option in self.rules else "",
                str(self.first_rows.get(name, "")),
            )
            for name, (meaning, option) in _MEANINGS.items()
            if self[name]
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["count", "rule", "first row"])

    def __repr__(self) -> str:
        return self.to_frame().to_string()
