"""Atomic writing, and the versioned JSON in which results are stored."""

import base64
import json
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from creditmig._errors import InputError
from creditmig._typing import AnyArray

PathLike: TypeAlias = str | os.PathLike[str]
MAX_FILE_BYTES = 5_000_000_000


def refuse_large(name: PathLike, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{name} holds {size / 1e9:,.1f} GB or more, and the limit is {MAX_FILE_BYTES / 1e9:g} "
            "GB. Split it; a rating history can be read in parts, with --stream."
        )


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` once it has been written whole."""
    target = Path(path).resolve()
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        if target.exists() and not target.is_file() and not target.is_dir():
            yield target  # a pipe or a device is written to, not replaced
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            if target.is_file():
                shutil.copymode(target, scratch)
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. Choose another path."
        ) from error


def encode(array: AnyArray, dtype: str = "<f8") -> str:
    """Return an array's bytes as text, which is exact and several times smaller than its digits."""
    return base64.b64encode(np.ascontiguousarray(array, dtype).data).decode()


def decode(text: str, dtype: str = "<f8") -> AnyArray:
    return np.frombuffer(base64.b64decode(text, validate=True), dtype)


def write_json(path: PathLike, kind: str, version: int, content: Mapping[str, Any]) -> None:
    """Store `content` under a format name and version."""
    document = {"format": f"creditmig.{kind}", "format_version": version, **content}
    text = json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False)
    with replacing(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


@contextmanager
def reading_json(path: PathLike, kind: str, newest: int) -> Iterator[dict[str, Any]]:
    """Yield a stored document. A missing or mistyped field in the block is reported as damage."""
    name = kind.replace("_", " ")
    refuse_large(path, os.path.getsize(path) if os.path.isfile(path) else 0)
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Write it again.") from None
    found = document.get("format") if isinstance(document, dict) else None
    if found != f"creditmig.{kind}":
        raise InputError(f"{path} is no stored {name}: its format is {found!r}. Check the path.")
    version = document.get("format_version")
    if not isinstance(version, int) or not 1 <= version <= newest:
        raise InputError(
            f"{path} has the format version {version!r}, and this release reads up to {newest}. "
            "Upgrade creditmig."
        )
    try:
        yield document
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is a damaged {name} ({error!r}). Write it again.") from None
