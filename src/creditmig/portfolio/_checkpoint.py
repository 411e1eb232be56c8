"""The state of a run, and the file from which it resumes."""

import base64
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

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
    """Return the stored state, if there is one. It must be of these inputs, and this seed if any."""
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
    arrays = {
        name: base64.b64encode(getattr(tail, name).astype(dtype).tobytes()).decode()
        for name, dtype in _ARRAYS.items()
    }
    return vars(tail) | arrays | {"cutoff": tail.cutoff.hex()}


def _decode(stored: dict[str, Any]) -> Tail:
    arrays = {
        name: np.frombuffer(base64.b64decode(stored[name], validate=True), dtype)
        for name, dtype in _ARRAYS.items()
    }
    if len({len(array) for array in arrays.values()}) > 1:
        raise ValueError("its arrays differ in length")
    return Tail(**stored | arrays | {"cutoff": float.fromhex(stored["cutoff"])})
