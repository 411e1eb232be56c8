"""`creditmig warm-up`."""

import click

from creditmig import _guest
from creditmig.cli._options import with_output
from creditmig.cli._output import Output


@click.command()
@click.argument("parts", nargs=-1)
@with_output
def warm_up(output: Output, parts: tuple[str, ...]) -> None:
    """Compile the kernels of PARTS, or of all: portfolio, estimate, hmm, bayes, stress."""
    seconds = _guest.warm_up(*parts)
    output.facts(
        "Compiled, or loaded from the cache", {part: f"{s:.1f} s" for part, s in seconds.items()}
    )
    output.json({"seconds": seconds})
