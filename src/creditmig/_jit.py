"""How the package compiles with numba: no GIL, no threads of its own, and a safe disk cache."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels work in their caller's buffers. Without numba's allocator they count no references.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inline(function: Function) -> Function:
    """Compile a helper into each kernel that calls it."""
    return cast(Function, njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Compile a hot loop on its own, so that it has the registers to itself."""
    return cast(Function, njit(forceinline=False, no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk if any place is writable."""
    return _cached(function, _OPTIONS)


def drawing_kernel(function: Function) -> Function:
    """The same for one that takes a NumPy `Generator`, which numba's allocator must hold."""
    return _cached(function, _OPTIONS | {"_nrt": True})


def _cached(function: Function, options: dict[str, Any]) -> Function:
    # numba watches only the kernel's own file. The name changes with all the files it calls into.
    function.__qualname__ += "_" + _source_digest(function.__module__)
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, njit(**options)(function))


@cache
def _source_digest(module_name: str) -> str:
    seen, pending = set(), [module_name]
    while pending:
        name = pending.pop()
        if name not in seen and name.startswith("creditmig."):
            seen.add(name)
            for value in vars(sys.modules[name]).values():
                if isinstance(value, ModuleType):
                    pending += [value.__name__] * hasattr(value, "__file__")
                elif callable(value):
                    pending.append(getattr(value, "__module__", None) or "")
    files = (Path(sys.modules[name].__file__ or "") for name in sorted(seen))
    sources = (file.read_bytes() for file in files if file.suffix == ".py")
    return hashlib.sha256(b"".join(sources)).hexdigest()[:10]
