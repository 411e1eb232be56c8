"""The package's exception and warning, and the helpers that word their messages."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep


class InputError(ValueError):
    """An input cannot be used. The message names the place, the value and the remedy."""

    __module__ = "creditmig"


class CreditmigWarning(UserWarning):
    """A result is valid, but has a property that its user must know of."""

    __module__ = "creditmig"


def warn(message: str) -> None:
    """Issue a `CreditmigWarning` that points at the first caller outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CreditmigWarning, stacklevel=level)


def listing(items: Iterable[object], limit: int = 25) -> str:
    """Join items with commas, cutting a long list short."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def suggestion(value: object, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" if a known name is close to `value`, else nothing."""
    by_key = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(str(value).casefold(), by_key, n=1, cutoff=0.7)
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
