"""The package's exception and warning, and the helpers that word their messages."""

import importlib
import math
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from types import FrameType
from typing import Any, cast

_PACKAGE = os.path.dirname(__file__) + os.sep
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class InputError(ValueError):
    """An input cannot be used. The message names the place, the value and the remedy."""

    __module__ = "creditmig"


class CreditmigWarning(UserWarning):
    """A result is valid, but has a property that its user must know of."""

    __module__ = "creditmig"


def warn(message: str) -> None:
    """Issue a `CreditmigWarning` that points at the first caller outside the package."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CreditmigWarning, stacklevel=level)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gather this thread's messages from `warn`, leaving the global warning filters alone."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def listing(items: Iterable[object], limit: int = 25) -> str:
    """Join items with commas, cutting a long list short."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def suggestion(value: object, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" if a known name is close to `value`, else nothing."""
    import difflib

    by_key = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(str(value).casefold(), by_key, n=1, cutoff=0.66)
    return f" Did you mean {by_key[close[0]]!r}?" if close else ""


def choose(argument: str, value: object, options: Iterable[str]) -> str:
    """Return the option that `value` spells, in any letter case and with `_` or `-`."""
    known = list(options)
    key = str(value).strip().casefold().replace("_", "-")
    if key not in known:
        raise InputError(
            f"{argument} is {value!r}, but must be one of {listing(known)}.{suggestion(key, known)}"
        )
    return key


def whole_number(argument: str, value: object, least: int, most: int | None = None) -> int:
    """Return `value` as an int, if it is whole and in range."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        whole = int(cast(float, value))
        if whole == value and least <= whole and (most is None or whole <= most):
            return whole
    allowed = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
    raise InputError(f"{argument} is {value!r}, but must be a whole number {allowed}.")


def number_between(
    argument: str, value: object, low: float, high: float, *, ends: bool = False
) -> float:
    """Return `value` as a float, if it lies between the limits, or with `ends` on one of them."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if low < number < high or (ends and number in (low, high)):
            return number
    allowed = f"from {low:g} to {high:g}" if ends else f"above {low:g} and below {high:g}"
    raise InputError(
        f"{argument} is {value!r}, but must be a number {allowed.removesuffix(' and below inf')}."
    )


def require(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. Install "
            f'creditmig with its extra "{extra}": pip install ".[{extra}]" in its folder.'
        ) from error


def counted(count: int, noun: str) -> str:
    """Write "1 row" or "1,200 rows"."""
    plural = noun[:-1] + "ies" if noun.endswith(("ry", "ty")) else noun + "s"
    return f"{count:,} {noun if count == 1 else plural}"
