"""Settings from a TOML file, checked so that an error names the line."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from creditmig._errors import InputError, listing, suggestion
from creditmig._storage import PathLike
from creditmig.io._rows import identify, read_text

NUMBER, TEXT, TABLE, FLAG, LIST = (int, float), (str,), (dict,), (bool,), (list,)
_KIND_NAMES = {
    int: "a number",
    str: "text in quotes",
    dict: "a table",
    bool: "true or false",
    list: "a list",
}
_LARGEST = 10_000_000  # bytes


class Settings:
    def __init__(self, file: PathLike) -> None:
        source = identify(file, {})
        self.name, self.folder = source.name, source.path.parent
        if source.kind != "text" or source.path.stat().st_size > _LARGEST:
            raise InputError(f"{file} is no run file. One is a short text in TOML.")
        text = read_text(source)
        self._lines = text.splitlines()
        try:
            self.document: dict[str, Any] = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            hint = " Write paths with /, or in 'single quotes'." if "\\" in text else ""
            raise InputError(f"{file} is not valid TOML: {error}.{hint}") from None

    def checked(
        self, table: Mapping[str, Any], kinds: Mapping[str, tuple[type, ...]], *within: str
    ) -> dict[str, Any]:
        """Return a table with its keys in their usual spelling, if all are known and well typed."""
        result = {}
        for given, value in table.items():
            name, place = given.casefold().replace("-", "_"), self.place(*within, given)
            if name not in kinds:
                advice = suggestion(name, kinds) or f" The keys are {listing(kinds, 40)}."
                raise InputError(f"{place}: the key {given!r} is unknown.{advice}")
            if name in result:
                raise InputError(f"{place}: {name} is given twice. Keep one.")
            if type(value) not in kinds[name]:
                wanted = " or ".join(_KIND_NAMES[k] for k in kinds[name] if k in _KIND_NAMES)
                raise InputError(f"{place}: {given} is {value!r}, but must be {wanted}.")
            result[name] = value
        return result

    def required(self, table: Mapping[str, Any], name: str, *within: str) -> Any:
        if name not in table:
            raise InputError(f"{self.place(*within)}: the key {name} is missing. Add it.")
        return table[name]

    def entry(
        self, entry: Any, kinds: Mapping[str, Any], main: str, *within: str
    ) -> dict[str, Any]:
        """Check a table of options, for which the value of its `main` key may stand."""
        given = self.checked(entry if isinstance(entry, dict) else {main: entry}, kinds, *within)
        self.required(given, main, *within)
        return given

    def path(self, text: str) -> Path:
        return self.folder / Path(text.replace("\\", "/")).expanduser()

    def place(self, *keys: str) -> str:
        """Name the line of the last key, looking for each one from that of the one before."""
        at = None
        for name in keys:
            pattern = re.compile(rf"""(?:^|[\s{{,.\[])["']?{re.escape(name)}["']?\s*[=.\]]""", re.I)
            later = range(at or 0, len(self._lines))
            at = next((k for k in later if pattern.search(self._lines[k].partition("#")[0])), at)
        return self.name if at is None else f"{self.name}, line {at + 1}"

    @contextmanager
    def at(self, *keys: str) -> Iterator[None]:
        """Put the line of a key before any input error."""
        try:
            yield
        except InputError as error:
            raise type(error)(f"{self.place(*keys)}: {error}") from None
