"""What a command prints: results on stdout; notes, warnings and progress on stderr."""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import click
import pandas as pd
from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from creditmig._formats import Format, as_text, figure, plain

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


class Output:
    def __init__(self, warnings: list[str]) -> None:
        self.as_json, self.on_interrupt = False, ""
        self._warnings, self._told, self._notes = warnings, set[str](), list[str]()
        # A matrix keeps its shape however narrow the terminal is.
        self._console = Console(width=10_000, highlight=False)

    def say(self, message: str) -> None:
        click.echo(_printable(message, sys.stderr), err=True)

    def tell(self, notes: Iterable[str] = ()) -> None:
        """Print the notes and warnings that have not been printed yet."""
        for message in (*notes, *self._warnings):
            if message not in self._told:
                self._told.add(message)
                self._notes.append(message)
                self.say(f"{'warning' if message in self._warnings else 'note'}: {message}")

    def json(self, content: Mapping[str, Any]) -> None:
        """With --json, print the command's one object."""
        self.tell()
        if self.as_json:
            click.echo(json.dumps(plain({**content, "notes": self._notes}), indent=2))

    def line(self, text: str, style: str = "") -> None:
        if not self.as_json:
            self._console.print(Text(_printable(text, sys.stdout), style))

    def facts(self, title: str, facts: Mapping[str, str]) -> None:
        width = max(map(len, facts))
        self.line(title, "bold")
        for name, value in facts.items():
            self.line(f"  {name:<{width}}  {value}")
        self.line("")

    def table(
        self, title: str, frame: pd.DataFrame, usual: Format = figure, **formats: Format
    ) -> None:
        if self.as_json:
            return
        header, *rows = (
            [Text(_printable(cell, sys.stdout)) for cell in row]
            for row in as_text(frame, usual, **formats)
        )
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))
        for k, name in enumerate(header):
            table.add_column(name, justify="left" if k < frame.index.nlevels else "right")
        for row in rows:
            table.add_row(*row)
        self.line(title, "bold")
        self._console.print(table)
        self.line("")

    @contextmanager
    def progress(self, description: str) -> Iterator[Callable[[int, int], None]]:
        """Yield a callback of (done, planned), which draws a bar if stderr is a terminal."""
        console = Console(stderr=True)
        columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
        with progress.Progress(
            *columns, console=console, transient=True, disable=not console.is_terminal
        ) as bar:
            task = bar.add_task(description, total=None)
            yield lambda done, planned: bar.update(task, completed=done, total=planned)


def _printable(text: str, stream: Any) -> str:
    """Users' text must neither steer the terminal nor fail on its encoding."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return _CONTROL.sub(" ", text).encode(encoding, "backslashreplace").decode(encoding)
