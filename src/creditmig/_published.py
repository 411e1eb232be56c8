"""Where the tables printed in the papers are kept."""

from pathlib import Path


def table_path(name: str) -> Path:
    return Path(__file__).parent / "datasets" / "tables" / f"{name}.csv"
