"""The options of every command that reads a rating history."""

from typing import Any

import click

from creditmig.cli._options import choice, names, pairs, together, with_file_options
from creditmig.cli._output import Output
from creditmig.io._histories import HistoryFileOptions
from creditmig.ratings import DataQuality
from creditmig.ratings._intake import CHOICES

_RULES = {
    "affirmations": "Never moves; kept, they are snapshots for the panel method.",
    "same_day": "Which of an issuer's ratings on one day holds.",
    "after_default": "A rating after default.",
    "withdrawn": "Withdrawal ends the observation, or is a state.",
    "blank": "A row with no rating.",
    "last_rating": "An issuer's last rating lasts to the end, or ends with its row.",
}

with_history = together(
    click.argument("files", metavar="FILE...", nargs=-1, required=True),
    click.option("--start", help="Of the window.  [default: the first time in the data]"),
    click.option("--end", help="Of the window.  [default: the last]"),
    click.option(
        "--states", metavar="A,B,D", help="Best first, default last; or as in sp or moodys-notched."
    ),
    click.option(
        "--map", "mapping", metavar="LABEL=STATE,...", help="The state of labels that are none."
    ),
    *(
        click.option(
            f"--{name.replace('_', '-')}-column",
            name,
            metavar="NAME",
            help="If it has no usual name.",
        )
        for name in ("issuer", "time", "rating", "end_time", "end_rating")
    ),
    click.option(
        "--time-unit", metavar="UNIT", help="Of times that are numbers: years, months, days."
    ),
    click.option("--date-format", help="dmy, mdy, or as in %d.%m.%Y."),
    click.option(
        "--attributes", metavar="FILE", help="More columns, with one row for each issuer."
    ),
    click.option(
        "--letter-grades-until", metavar="DATE", help="Until then, BBB means any of its notches."
    ),
    *(
        click.option(
            f"--{name.replace('_', '-')}",
            type=choice(CHOICES[name]),
            help=f"{text}  [default: {CHOICES[name][0]}]",
        )
        for name, text in _RULES.items()
    ),
    click.option(
        "--default-window",
        metavar="LENGTH",
        help="A default this soon after withdrawal counts.  [default: 1y]",
    ),
    with_file_options,
)


def history_options(given: dict[str, Any]) -> Any:
    """Take the reader's options out of a command's arguments."""
    options = {name: given.pop(name) for name in HistoryFileOptions.__annotations__}
    options["mapping"] = pairs(names(options["mapping"]) or (), "--map")
    return {name: value for name, value in options.items() if value is not None}


def show_quality(output: Output, quality: DataQuality) -> dict[str, Any]:
    output.table("Data quality", quality.to_frame())
    return {"quality": quality.counts, "rules": quality.rules}
