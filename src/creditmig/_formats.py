"""How figures are written for people, and how results become JSON."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Format: TypeAlias = Callable[[Any], str]


def money(amount: float) -> str:
    return f"{amount + 0.0:,.0f}" if abs(amount) >= 1000 or not amount else f"{amount:.4g}"


def percent(fraction: float) -> str:
    """Four decimals, and never a zero for what is not."""
    return f"{100 * fraction:.1e}%" if 0 < abs(fraction) < 5e-7 else f"{fraction + 0.0:.4%}"


def figure(value: float) -> str:
    return money(value) if abs(value) >= 1000 else f"{value + 0.0:.4g}"


def as_text(frame: pd.DataFrame, usual: Format = figure, **by_column: Format) -> list[list[str]]:
    """Return a header and rows of text, the index first."""

    def text(value: Any, column: object) -> str:
        if isinstance(value, float):
            return "" if math.isnan(value) else by_column.get(str(column), usual)(value)
        return f"{value:,}" if type(value) is int else str(value)

    rows = [[*(str(name or "") for name in frame.index.names), *map(str, frame.columns)]]
    for label, *values in frame.itertuples():
        labels = label if isinstance(label, tuple) else (label,)
        rows.append([*map(str, labels), *map(text, values, frame.columns)])
    return rows


def plain(value: Any) -> Any:
    """Return a value as JSON holds it. A data frame becomes a list of records, and NaN null."""
    if isinstance(value, pd.DataFrame):
        named = any(name is not None for name in value.index.names)
        return plain(
            (value.reset_index(allow_duplicates=True) if named else value).to_dict("records")
        )
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
