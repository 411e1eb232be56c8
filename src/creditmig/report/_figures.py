"""The look of every plot, and saving one. No global Matplotlib state is used."""

import base64
import io
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from creditmig import _storage
from creditmig._errors import InputError, listing

INK, ACCENT, SOFT = "#1f4e79", "#c0392b", "#a9c4de"
_SUFFIXES = (".png", ".svg", ".pdf")


def new_figure(
    width: float = 6.4, height: float = 3.8, rows: int = 1, columns: int = 1
) -> tuple[Figure, list[Axes]]:
    figure = Figure((width, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(color="#e6e6e6", linewidth=0.7)
        each.set_axisbelow(True)
    return figure, axes


def literal(text: object) -> str:
    """Keep Matplotlib from reading a user's text as mathematics, or hiding it from a legend."""
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return (" " if shown.startswith("_") else "") + shown.replace("$", r"\$")


def short_amounts() -> FuncFormatter:
    def shorten(amount: float, _: Any) -> str:
        for size, unit in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
            if abs(amount) >= size:
                return f"{amount / size:.6g}{unit}"
        return f"{amount:.6g}"

    return FuncFormatter(shorten)


def percents() -> FuncFormatter:
    return FuncFormatter(lambda fraction, _: f"{100 * fraction:.6g}%")


def check_picture(file: _storage.PathLike | None) -> None:
    if file is not None and Path(file).suffix.lower() not in _SUFFIXES:
        raise InputError(f"{file} must end in one of {listing(_SUFFIXES)}.")


def save(figure: Figure, file: _storage.PathLike) -> None:
    check_picture(file)
    with _storage.replacing(file) as scratch:
        figure.savefig(scratch, dpi=150)


def data_address(figure: Figure) -> str:
    """Return the figure as an address that an <img> holds in itself."""
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
