"""Options that several commands share."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from creditmig._errors import InputError
from creditmig.io._rows import FileOptions

Command = TypeVar("Command", bound=Callable[..., Any])


class _Count(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """A whole number, also as 1e6 or 1,000,000."""

    name = "count"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            number = float(str(value).replace(",", ""))
        except ValueError:
            number = 0.5
        if not number.is_integer():
            self.fail(f"{value!r} is no whole number.", param, ctx)
        return int(number)


COUNT = _Count()


def choice(options: Iterable[str]) -> click.Choice[str]:
    return click.Choice(list(options), case_sensitive=False)


def together(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _set_json(context: click.Context, _: click.Parameter, value: bool) -> None:
    context.obj.as_json = value


with_output = together(
    click.option(
        "--json",
        is_flag=True,
        expose_value=False,
        callback=_set_json,
        help="Print one JSON object.",
    ),
    click.pass_obj,
)
with_file_options = together(
    click.option("--encoding", help="Of a text file that is neither Unicode nor cp1252."),
    click.option(
        "--decimal", type=choice(".,"), help="The decimal mark, where no number shows it."
    ),
    click.option("--sheet", help="Of a workbook with several. FILE.xlsx#NAME says the same."),
)
with_workers = click.option(
    "--workers", type=int, default=-1, help="Threads to use.  [default: all cores]"
)
with_seed = click.option("--seed", type=int, help="Drawn and reported if not given.")


def file_options(given: dict[str, Any]) -> FileOptions:
    """Take the file options out of a command's arguments."""
    return FileOptions(
        encoding=given.pop("encoding"), decimal=given.pop("decimal"), sheet=given.pop("sheet")
    )


def protect(inputs: Iterable[Any], *outputs: Any) -> None:
    """Refuse to write a result over a file that it is made from."""
    read = {Path(str(path).partition("#")[0]).resolve() for path in inputs if path}
    for path in outputs:
        if path and Path(path).resolve() in read:
            raise InputError(f"{path} is an input, and would be overwritten. Choose another name.")


def names(text: str | None) -> list[str] | None:
    """Split a list given with commas."""
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def pairs(items: Iterable[str], flag: str) -> dict[str, str]:
    """Split items of the form NAME=VALUE."""
    matches = {item: re.fullmatch(r"\s*([^=]+?)\s*=\s*(.*?)\s*", item) for item in items}
    for item in (item for item, match in matches.items() if not match):
        raise InputError(f"{flag} has {item!r}, but each item must be written NAME=VALUE.")
    return {match[1]: match[2] for match in matches.values() if match}
