"""From the ratings that a file holds, marks and all, to a scale and its codes."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from creditmig._errors import InputError, listing
from creditmig._typing import FloatArray
from creditmig.ratings import _symbols
from creditmig.ratings._scale import MAX_STATES, RatingScale

UNSEEN, WITHDRAWN = -1, -2  # the codes that end an issuer's observation
_OUTLOOK = (
    "sta(?:ble)?|pos(?:itive)?|neg(?:ative)?|dev(?:eloping)?|evolving|watch|outlook|review|cw|"
    "rw[npe]|rur|nm"
)
_MARKS = re.compile(
    rf"\([^()]*\)|\[[^\[\]]*\]|/?\*.*|[\s/,;:]+(?:{_OUTLOOK}).*|/(?:A-[123]\+?|F[123]\+?|P-[123])$",
    re.I,
)
_SUFFIX = re.compile(r"\s*\.?(?:u|pi|sf|e|p|exp|prelim)$", re.I)
_NUMBERED = re.compile(r"(\D*?)(\d+(?:\.\d+)?)([-+]?|[a-z])", re.I)
_MOODYS_NAME = dict(zip(_symbols.SP_NOTCHES, _symbols.MOODYS_NOTCHES, strict=True))
_MOODYS_LETTER = dict(zip(_symbols.SP_LETTERS, _symbols.MOODYS_LETTERS, strict=True))
_PRESETS = re.compile(r"(sp|s&p|moody'?s|fitch)([-_ ]notched)?", re.I)


def without_marks(label: str) -> str:
    """Strip watch, outlook, provisional and unsolicited marks: "(P)Baa1 *-" is "Baa1"."""
    bare = _MARKS.sub("", label).strip()
    short = _SUFFIX.sub("", bare)
    return (short if _is_agency(short) else bare) or label


def _is_agency(label: str) -> bool:
    return bool(_symbols.sp_symbol(label)) or _is_special(label)


def _is_special(label: str) -> bool:
    return _symbols.means_default(label) or _symbols.means_withdrawn(label)


def letter_name(state: str, states: Sequence[str]) -> str | None:
    """Return the whole grade of an agency's rating, in the spelling of the other `states`."""
    if (symbol := _symbols.sp_symbol(state)) is None:
        return None
    letter = _symbols.letter_of(symbol)
    return _MOODYS_LETTER[letter] if _is_moodys(states) else letter


def _is_moodys(labels: Iterable[str]) -> bool:
    keys = {label: _symbols.normalise(label) for label in labels if _symbols.sp_symbol(label)}
    ours = {key for key in keys.values() if key in _symbols.SP_NOTCHES}
    only_sp = ours - {"AAA", "AA", "A", "B", "C"}
    return not only_sp and (len(ours) < len(set(keys.values())) or bool({"Aaa", "Aa"} & set(keys)))


def stated_scale(states: Any, labels: Sequence[str], notes: list[str]) -> RatingScale:
    """Take a scale, an agency's name, or a list whose last state is default."""
    if isinstance(states, RatingScale):
        return states
    if isinstance(states, str) and (preset := _PRESETS.fullmatch(states.strip())):
        return RatingScale.agency(preset[1], notched=bool(preset[2]))
    listed = RatingScale(states, default=None)
    gone = [state for state in listed if _symbols.means_withdrawn(state)][:1]
    rest = [state for state in listed if state not in gone]
    unlisted = any(_symbols.means_default(x) and x not in listed for x in labels)
    if not rest or (
        not _symbols.means_default(rest[-1]) and (unlisted or _symbols.agency_symbols(rest))
    ):
        notes.append("The states name no default, so D was added as the last.")
        rest.append("D")
    return RatingScale([*rest[:-1], *gone, rest[-1]], withdrawn=gone[0] if gone else None)


def inferred_scale(labels: Sequence[str], source: str) -> RatingScale:
    """Order the grades that occur. Only agencies' symbols and numbers have a known order."""
    live = sorted({label for label in labels if not _is_special(label)})
    if live and all(map(_symbols.sp_symbol, live)):
        symbols = {_symbols.sp_symbol(label) or "" for label in live}
        names = dict(zip(_symbols.SP_NOTCHES, _symbols.SP_NOTCHES, strict=True))
        if _is_moodys(live):
            notched = any(label[-1].isdigit() for label in live)
            names = _MOODYS_NAME if notched else _MOODYS_NAME | _MOODYS_LETTER
            whole = {_symbols.sp_symbol(x) for x in live if notched and not x[-1].isdigit()}
            symbols |= {s for s in names if s.rstrip("+-") in whole}
        return RatingScale([*(name for symbol, name in names.items() if symbol in symbols), "D"])
    distinct = list({_symbols.normalise(label): label for label in live[::-1]}.values())
    parts = [match for label in distinct if (match := _NUMBERED.fullmatch(label))]
    if (
        len(parts) != len(distinct)
        or len({m[1].casefold() for m in parts}) != 1
        or len(parts) >= MAX_STATES
    ):
        odd = [label for label in live if not _symbols.sp_symbol(label)]
        raise InputError(
            f"{source}: the order of the ratings {listing(map(repr, odd or labels), 12)} is not "
            "known. "
            "Correct them, or give the option states, best first and default last."
        )
    parts.sort(key=lambda m: (float(m[2]), {"+": "", "": " "}.get(m[3], m[3].casefold())))
    default = sorted(filter(_symbols.means_default, labels))[:1]
    return RatingScale([*(m[0] for m in parts), *default], default="" if default else None)


def with_withdrawal(scale: RatingScale, is_state: bool) -> RatingScale:
    gone = (scale.withdrawn or "NR") if is_state else None
    states = [*scale.grades, *filter(None, (gone, scale.default))]
    return RatingScale(states, default=scale.default, withdrawn=gone)


@dataclass
class Coder:
    """Gives each label its code. Codes past the scale's are whole grades of unknown notch."""

    scale: RatingScale
    mapping: Mapping[str, str]
    groups: dict[str, list[int]] = field(default_factory=dict)
    marked: set[str] = field(default_factory=set)
    merged: set[str] = field(default_factory=set)

    def code(self, label: str, whole_grades: bool = False) -> int:
        scale, given = self.scale, label
        if label not in self.mapping and scale.find(label) is None:
            label = without_marks(label)
            self.marked |= {given} - {label}
        label = self.mapping.get(label, label)
        if len(notches := self._notches(label, whole_grades)) > 1:
            self.groups.setdefault(letter_name(label, scale.states) or label, notches)
            return len(scale) + list(self.groups.values()).index(notches)
        if (position := scale.find(label)) is not None:
            return position
        if _symbols.means_withdrawn(label):
            return WITHDRAWN
        symbols = [_symbols.sp_symbol(grade) for grade in scale.grades]
        if None not in symbols and _symbols.sp_symbol(label) in symbols:
            return symbols.index(_symbols.sp_symbol(label))
        position = scale.index(scale.convert(label))
        self.merged.add(given)
        return position

    def members(self) -> FloatArray:
        """Return the share of each code that falls to each state (Berd, eq. 22)."""
        shares = np.eye(len(self.scale) + len(self.groups), len(self.scale))
        for row, notches in zip(shares[len(self.scale) :], self.groups.values(), strict=True):
            row[notches] = 1 / len(notches)
        return shares

    def _notches(self, label: str, whole_grades: bool) -> list[int]:
        key = _symbols.normalise(label)
        wanted = [key + notch for notch in "123"]
        if whole_grades:
            wanted += [key + "+", key, key + "-"]
        elif key in self.scale._keys:
            return []
        is_letter = _symbols.sp_symbol(key) in _symbols.SP_LETTERS
        return [k for k, state in enumerate(self.scale._keys) if is_letter and state in wanted]
