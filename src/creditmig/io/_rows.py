"""The rows of a CSV file or a workbook, however it was saved."""

import codecs
import csv
import gzip
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import IO, Any, TypeAlias, TypedDict, cast
from xml.etree.ElementTree import ParseError

from creditmig._errors import InputError, listing, suggestion
from creditmig._numbers import Percent
from creditmig._storage import PathLike, refuse_large

Row: TypeAlias = Sequence[Any]
HEAD_ROWS = 200
_DELIMITERS = "\t;|,"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a picture",
}


class FileOptions(TypedDict, total=False):
    """What a file does not always say of itself. Every reader takes these."""

    encoding: str | None
    decimal: str | None
    sheet: str | None


@dataclass
class Source:
    """A file, and what has been found out about it."""

    path: Path
    name: str
    kind: str  # "text", "workbook", "parquet" or "json"
    sheet: str | None
    encoding: str | None
    decimal: str | None
    usual_decimal: str | None = "."
    notes: list[str] = field(default_factory=list)

    def rows(self, recognise: Callable[[Row], bool] | None = None) -> Iterator[Row]:
        """Yield every row, empty ones too. `recognise` tells the wanted sheet by its header."""
        if self.kind == "workbook":
            return _workbook_rows(self, recognise)
        if self.kind == "json":
            raise InputError(f"{self.name} is JSON, but a table is needed: CSV, xlsx or Parquet.")
        return _text_rows(self)


def identify(file: PathLike, options: FileOptions) -> Source:
    """Tell a file's kind from its first bytes. `book.xlsx#Name` names a sheet."""
    if unknown := set(options) - set(FileOptions.__annotations__):
        raise TypeError(f"unexpected keyword argument {listing(map(repr, unknown))}")
    path, sheet, decimal = Path(file).expanduser(), options.get("sheet"), options.get("decimal")
    if decimal not in (None, ".", ","):
        raise InputError(f'The option decimal is {decimal!r}, but must be "." or ",".')
    try:
        if "#" in path.name and not path.exists():
            stem, _, sheet = path.name.partition("#")
            path = path.with_name(stem)
        if path.exists() and not path.is_file():
            raise InputError(f"{file} is a folder or a stream. Name a file.")
        with _open(path) as stream:
            head = stream.read(512)
    except (OSError, EOFError) as error:
        siblings = [p.name for p in islice(path.parent.glob("*"), 2000)]
        advice = suggestion(path.name, set(siblings) - {path.name}) or " Check the path."
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{file} cannot be read: {reason}.{advice}") from None
    for magic, what in _UNREADABLE.items():
        if head.startswith(magic):
            raise InputError(f"{file} is {what}. Save the table as xlsx or CSV.")
    kind = {b"PK\x03\x04": "workbook", b"PAR1": "parquet"}.get(head[:4], "text")
    if re.match(rb'[\xef\xbb\xbf\xff\xfe\s]*\{\s*"', head.replace(b"\0", b"")):
        kind = "json"
    return Source(path, str(file), kind, sheet, options.get("encoding"), decimal)


def check_size(source: Source) -> None:
    """Refuse a file that is too large to hold, before any of it is parsed."""
    size = source.path.stat().st_size
    if source.kind == "workbook" and zipfile.is_zipfile(source.path):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(source.path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    refuse_large(source.name, size)


def read_text(source: Source) -> str:
    """Return a whole text file."""
    try:
        with io.TextIOWrapper(_open(source.path), _find_encoding(source)) as text:
            return text.read()
    except UnicodeError as error:
        raise InputError(f"{source.name} cannot be decoded ({error}). Save it as UTF-8.") from None


def filled(row: Row) -> int:
    """Count the cells that hold something."""
    return sum(cell is not None and bool(str(cell).strip()) for cell in row)


def _open(path: Path) -> IO[bytes]:
    with path.open("rb") as stream:
        compressed = stream.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if compressed else path.open("rb")


def _find_encoding(source: Source) -> str:
    with _open(source.path) as stream:
        head = stream.read(4096)
        for mark, encoding in _BYTE_ORDER_MARKS.items():
            if head.startswith(mark):
                return encoding
        if source.encoding:
            return source.encoding
        if head.count(0) > len(head) / 4:
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while head:
                decoder.decode(head)
                head = stream.read(1 << 22)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            source.notes.append(
                f"{source.name} is not UTF-8, and was read as cp1252. If names look wrong, give "
                "the option encoding."
            )
            return "cp1252"
    return "utf-8"


def _find_delimiter(lines: list[str]) -> str | None:
    """Return the delimiter that cuts most lines into one number of cells."""

    def regularity(delimiter: str) -> int:
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(widths.values(), default=0)

    scores = {delimiter: regularity(delimiter) for delimiter in _DELIMITERS}
    # Commas also stand in numbers and titles, so a rarer delimiter wins a close race.
    most, count = max(scores.values()), sum(bool(line.strip()) for line in lines)
    if 2 * most <= count and 2 * regularity(" ") > count:
        return None
    return next(d for d in _DELIMITERS if scores[d] >= 0.6 * most) if most else ","


def _text_rows(source: Source) -> Iterator[Row]:
    reader, encoding = None, source.encoding
    try:
        encoding = _find_encoding(source)
        with io.TextIOWrapper(_open(source.path), encoding, newline="") as text:
            head = list(islice(text, HEAD_ROWS))
            if any("\0" in line for line in head):
                raise InputError(f"{source.name} is no text file. Save the table as CSV or xlsx.")
            stated = re.match(r'"?sep=(.)', head[0], re.IGNORECASE) if head else None
            delimiter = stated[1] if stated else _find_delimiter(head)
            source.usual_decimal = None if delimiter == ";" else "."
            text.seek(0)
            lines = text if delimiter else (line.strip() for line in text)
            reader = csv.reader(lines, delimiter=delimiter or " ", skipinitialspace=True)
            if stated:
                next(reader)
                yield ()
            yield from reader
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{source.name} cannot be read as {encoding} ({error}). Save it as UTF-8, or give the "
            "option encoding."
        ) from None
    except csv.Error as error:
        where = f", row {reader.line_num}" if reader else ""
        raise InputError(f"{source.name}{where}: {error}. Look for an unclosed quote.") from None
    except (OSError, EOFError) as error:
        raise InputError(f"{source.name} cannot be read to its end: {error}.") from None


def _workbook_rows(source: Source, recognise: Callable[[Row], bool] | None) -> Iterator[Row]:
    import openpyxl

    try:
        with source.path.open("rb") as stream:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # of styles, not of data
                workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            with closing(workbook):
                yield from _sheet_rows(_choose_sheet(source, workbook.worksheets, recognise))
    except (zipfile.BadZipFile, KeyError, OSError, ParseError) as error:
        raise InputError(
            f"{source.name} is no readable workbook ({error}). Save it again as xlsx or CSV."
        ) from None


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state a size that is too small
    for row in sheet.iter_rows():
        yield [_cell_value(cell) for cell in row]


def _cell_value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, float | int) and not isinstance(value, bool):
        shown = cell.number_format or ""
        if "%" in re.sub(r'"[^"]*"|\\.', "", shown):
            return Percent(value)
        if re.fullmatch("00+", shown) and value == int(value) >= 0:
            return str(int(value)).zfill(len(shown))  # an id shown with its leading zeros
    return "" if value is None else value


def _choose_sheet(
    source: Source, sheets: Sequence[Any], recognise: Callable[[Row], bool] | None
) -> Any:
    titles = listing(sheet.title for sheet in sheets)
    if source.sheet is not None:
        for sheet in sheets:
            if sheet.title.casefold() == source.sheet.casefold():
                return sheet
        raise InputError(f"{source.path} has no sheet {source.sheet!r}. Its sheets are {titles}.")
    heads = [(sheet, list(islice(_sheet_rows(sheet), HEAD_ROWS))) for sheet in sheets]
    tables = [(sheet, head) for sheet, head in heads if sum(filled(row) > 1 for row in head) > 1]
    tables = [(s, head) for s, head in tables if s.sheet_state == "visible"] or tables
    fitting = [sheet for sheet, head in tables if recognise and any(map(recognise, head))]
    candidates = fitting or [sheet for sheet, _ in tables] or sheets[:1]
    if len(candidates) != 1:
        raise InputError(
            f"{source.name} has several sheets that could be meant: {titles}. Name one, as in "
            f'"{source.path.name}#{candidates[0].title}".'
        )
    if len(tables) > 1:
        source.notes.append(f"{source.name}: the sheet {candidates[0].title!r} was read.")
    return candidates[0]
