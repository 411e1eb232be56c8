"""The state of a run, and the file from which it resumes."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from creditmig import _storage
from creditmig._errors import InputError, listing
from creditmig.portfolio._plan import Plan
from creditmig.portfolio._tail import Tail

_FORMAT_VERSION = 1
_ARRAYS = {"losses": "<f8", "weights": "<f8", "scenarios": "<i8"}


@dataclass(frozen=True)
class RunState:
    """Replaced whole after each block, so that an interrupt always finds it consistent."""

    seed: int
    plan: Plan
    pilot_scenarios: int
    predicted_gain: float
    goal: int
    """The scenarios after which the error is next looked at."""
    parts: tuple[Tail, ...] = ()
    seconds: float = 0.0

    @property
    def done(self) -> int:
        return sum(part.count for part in self.parts)


def save(path: _storage.PathLike, inputs: dict[str, Any], state: RunState) -> None:
    content = vars(state) | {"plan": asdict(state.plan), "parts": list(map(_encode, state.parts))}
    _storage.write_json(path, "checkpoint", _FORMAT_VERSION, {"inputs": inputs, **content})


def resume(path: _storage.PathLike, inputs: dict[str, Any], seed: int | None) -> RunState | None:
    """Return any stored state. It must be of these inputs, and this seed if any."""
    if not Path(path).exists():
        return None
    with _storage.reading_json(path, "checkpoint", _FORMAT_VERSION) as stored:
        changed = [name for name, value in inputs.items() if stored["inputs"][name] != value]
        if changed := changed + ["seed"] * (seed not in (None, stored["seed"])):
            raise InputError(
                f"the checkpoint is of a run with another {listing(changed)}. Restore the inputs, "
                "or name a new checkpoint file."
            )
        return RunState(
            stored["seed"],
            Plan.from_json(stored["plan"]),
            stored["pilot_scenarios"],
            stored["predicted_gain"],
            stored["goal"],
            tuple(map(_decode, stored["parts"])),
            stored["seconds"],
        )


def _encode(tail: Tail) -> dict[str, Any]:
    arrays = {name: _storage.encode(getattr(tail, name), dtype) for name, dtype in _ARRAYS.items()}
    return vars(tail) | arrays | {"cutoff": tail.cutoff.hex()}


def _decode(stored: dict[str, Any]) -> Tail:
    arrays = {name: _storage.decode(stored[name], dtype) for name, dtype in _ARRAYS.items()}
    if len({len(array) for array in arrays.values()}) > 1:
        raise ValueError("its arrays differ in length")
    fields: dict[str, Any] = stored | arrays | {"cutoff": float.fromhex(stored["cutoff"])}
    return Tail(**fields)
