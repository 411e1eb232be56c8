"""An ordered set of rating states."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from creditmig._errors import InputError, choose, listing, suggestion
from creditmig.ratings import _symbols

MAX_STATES = 120


@dataclass(frozen=True, init=False)
class RatingScale:
    """Rating states, best first: the live grades, then withdrawal if it is a state, then default.

    `default` names the default state, or is None for a scale without one; left out, it is the
    last state. So "D" may be a live grade: `RatingScale(["A", "B", "C", "D", "Loss"])`.
    """

    states: tuple[str, ...]
    default: str | None
    withdrawn: str | None

    def __init__(
        self, states: Iterable[object], *, default: str | None = "", withdrawn: str | None = None
    ) -> None:
        given = states.split(",") if isinstance(states, str) else states
        labels = tuple(str(state).strip() for state in given)
        if not 1 <= len(labels) <= MAX_STATES:
            raise InputError(
                f"A scale has 1 to {MAX_STATES} states, but {len(labels):,} are given."
            )
        for k, label in enumerate(labels):
            if not label or label in labels[:k]:
                problem = f"repeats {label!r}" if label else "has no name"
                raise InputError(f"State {k + 1} of the scale {problem}. Name each state once.")
        default = labels[-1] if default == "" else default
        special = tuple(state for state in (withdrawn, default) if state is not None)
        if labels[len(labels) - len(special) :] != special:
            raise InputError(
                f"The states are {listing(labels)}, but must end with {listing(special)}: live "
                "grades come first, then withdrawal, then default."
            )
        vars(self).update(states=labels, default=default, withdrawn=withdrawn)

    @classmethod
    def agency(cls, name: str, *, notched: bool = False) -> Self:
        """Return the scale of "sp", "moodys" or "fitch": 7 letter grades or 21 notches, and D."""
        key = "".join(filter(str.isalpha, str(name)))
        if choose("The agency", key, ["sp", "moodys", "fitch"]) == "moodys":
            return cls([*(_symbols.MOODYS_NOTCHES if notched else _symbols.MOODYS_LETTERS), "D"])
        return cls([*(_symbols.SP_NOTCHES if notched else _symbols.SP_LETTERS), "D"])

    @property
    def grades(self) -> tuple[str, ...]:
        """The states other than default and withdrawal."""
        return tuple(s for s in self.states if s not in (self.default, self.withdrawn))

    def find(self, rating: object) -> int | None:
        """Return the position of a rating in any letter case or agency's spelling, or None."""
        label = str(rating).strip()
        if label in self.states:
            return self.states.index(label)
        key = _symbols.normalise(label)
        if self._keys.count(key) == 1:
            return self._keys.index(key)
        if self.default is not None and _symbols.means_default(key):
            return len(self) - 1
        if self.withdrawn is not None and _symbols.means_withdrawn(key):
            return len(self.grades)
        symbol = _symbols.sp_symbol(key)
        return self._sp.index(symbol) if symbol in self._sp else None

    def index(self, rating: object) -> int:
        """Return the position of a rating, as `find` does, or raise an error."""
        position = self.find(rating)
        if position is None:
            raise InputError(self._unknown(rating))
        return position

    def convert(self, rating: object) -> str:
        """Return the state that holds any agency's rating: "Baa1" is "BBB+", or "BBB" in letters.

        On a notched scale, a whole grade is its middle notch.
        """
        position, symbol = self.find(rating), _symbols.sp_symbol(rating)
        if position is not None:
            return self.states[position]
        if symbol is not None:
            coarser = ("CC",) if symbol == "C" else ("C",) if symbol == "CC" else ()
            for candidate in (*coarser, _symbols.letter_of(symbol)):
                if candidate in self._sp:
                    return self.states[self._sp.index(candidate)]
        raise InputError(self._unknown(rating))

    def mapping_to(self, other: "RatingScale") -> dict[str, str]:
        """Map each state to the state of another agency's scale that holds it."""
        if not self._sp and any(other.find(grade) is None for grade in self.grades):
            raise InputError(
                f"The scale {listing(self)} is no agency's, so it has no standard mapping. "
                "Give the mapping as a dictionary."
            )
        ends = {self.default: other.default, self.withdrawn: other.withdrawn}
        return {state: ends.get(state) or other.convert(state) for state in self}

    def __len__(self) -> int:
        return len(self.states)

    def __iter__(self) -> Iterator[str]:
        return iter(self.states)

    def __contains__(self, rating: object) -> bool:
        return self.find(rating) is not None

    def _to_json(self) -> dict[str, Any]:
        return {"states": list(self.states), "default": self.default, "withdrawn": self.withdrawn}

    @classmethod
    def _from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(stored["states"], default=stored["default"], withdrawn=stored["withdrawn"])

    @cached_property
    def _keys(self) -> tuple[str, ...]:
        return tuple(_symbols.normalise(state) for state in self.states)

    @cached_property
    def _sp(self) -> tuple[str, ...]:
        """The grades as S&P symbols; empty for a bank's own scale."""
        return _symbols.agency_symbols(self.grades) or ()

    def _unknown(self, rating: object) -> str:
        symbol = _symbols.sp_symbol(rating)
        if symbol is None:
            advice = suggestion(rating, self.states) or " Correct it, or use a scale that has it."
        elif (letter := _symbols.letter_of(symbol)) in self._sp:
            advice = f" It lies within {self.states[self._sp.index(letter)]}: write that instead."
        else:
            advice = " Correct it, or use a scale that has it."
        return f"The rating {str(rating)!r} is not on the scale {listing(self)}.{advice}"
