"""Columns from wherever a table is kept: text, astropy's formats, JSON or memory."""

import contextlib
import dataclasses
import io
import itertools
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Column, MaskedColumn, Row, Table
from astropy.time import Time

from ..errors import InputError
from ..times import any_year, join_times
from ..utils.patterns import regex
from . import delimited, json_text
from .delimited import Heading, Line, Record
from .faults import Faults, FileError
from .schema import Schema
from .source import HEAD_BYTES, Source

#: The names of the columns must come within this many lines and characters.
HEADER_LINES, HEADER_CHARACTERS = 2000, 2**22
LONGEST_LINE = 50_000
ROWS_AT_ONCE, _CHARACTERS_AT_ONCE = 20_000, 2**21

_SIGNATURES = {
    "ascii.ecsv": regex(r"\s*# *%ECSV"),
    "fits": regex(r"SIMPLE  ="),
    "parquet": regex(r"PAR1"),
    "hdf5": regex(r".HDF\n"),
    "votable": regex(
        r"(?s)\s*(<\?.*?\?>\s*|<!--.*?-->\s*|<![^->][^>]*>\s*){0,20}<VOTABLE"
    ),
}
# The Gaia archive and databases write "null".
_ECSV_BLANKS = [(word, "0") for word in ("", "null", "NULL", "Null")]
_VIZIER_COLUMN = regex(r"#Column\s+(\S+)\s+(.*)")
_JSON_RECORDS = regex(r"\s*\[\s*\{")


class Cells(list[str]):
    """A column of a text file, with the unit and the description that it may state."""

    unit: Any = None
    description = ""


@dataclasses.dataclass
class Sheet:
    """Some rows of a table, as they were given.

    Attributes
    ----------
    names : list of str
    columns : list
        Each is `Cells`, or any column of an astropy table.
    lines : numpy.ndarray
        The line of each row, or its index if the table has no lines.
    heading_line : int or None
    meta : dict
    """

    names: list[str]
    columns: list[Any]
    lines: np.ndarray
    heading_line: int | None = None
    meta: dict = dataclasses.field(default_factory=dict)

    @property
    def is_text(self) -> bool:
        """Whether the sheet is from plain text, whose columns have no types."""
        return any(isinstance(column, Cells) for column in self.columns)

    def renamed(self, names: Mapping[str, str | None]) -> "Sheet":
        """Return the sheet with other names; a column whose new name is None goes."""
        pairs = zip((names.get(x, x) for x in self.names), self.columns, strict=True)
        kept = [(name, column) for name, column in pairs if name is not None]
        return dataclasses.replace(
            self, names=[x[0] for x in kept], columns=[x[1] for x in kept]
        )

    def texts(self, name: str) -> list[str]:
        """Return a column as text; all empty if there is none of that name."""
        if name not in self.names:
            return [""] * len(self.lines)
        return texts_of(self.columns[self.names.index(name)])


def texts_of(column: Any) -> list[str]:
    """Return the cells of any column as text, which is empty where they are masked."""
    if isinstance(column, Cells):
        return column
    if isinstance(column, Time):
        with any_year():
            data = Time(column.unmasked, precision=9).isot
    else:
        data = np.asarray(getattr(column, "unmasked", column))
    if data.dtype.kind == "M":
        data = np.where(np.isnat(data), "", data.astype(str))
    blank = np.broadcast_to(getattr(column, "mask", False), len(data)).tolist()
    return [
        ""
        if masked or value is None or value != value
        else (value.decode(errors="replace") if type(value) is bytes else str(value))
        for value, masked in zip(data.tolist(), blank, strict=True)
    ]


# Tables in memory


def _is_missing(value: Any) -> bool:
    return (
        value is None
        or value is np.ma.masked
        or (isinstance(value, float) and value != value)
        or type(value).__name__ in ("NAType", "NaTType")  # pandas'
    )


def _column_of(values: Any) -> Any:
    """Return a list of values as a column, masked where they are missing."""
    if getattr(values, "dtype", None) != np.dtype(object) and hasattr(values, "shape"):
        return values
    missing = np.array([_is_missing(value) for value in values], dtype=bool)
    given = list(itertools.compress(values, ~missing))
    if not given:
        return MaskedColumn(np.full(len(missing), np.nan), mask=True)
    index = np.maximum(np.cumsum(~missing) - 1, 0)
    if all(isinstance(value, Time) for value in given):
        times = join_times(given)[index]
        if missing.any():
            times[missing] = np.ma.masked
        return times
    unit = None
    if any(isinstance(value, u.Quantity) for value in given):
        quantity = u.Quantity(given)
        given, unit = quantity.value, quantity.unit
    elif not all(isinstance(x, int | float | np.number | np.bool_) for x in given):
        given = [
            x.decode(errors="replace") if type(x) is bytes else str(x) for x in given
        ]
    data = np.array(given)[index]
    if missing.any():
        return MaskedColumn(data, mask=missing, unit=unit)
    return Column(data, unit=unit)


def _as_columns(given: Mapping[Any, Any]) -> dict[str, Any]:
    """Return a dict's values as columns; a single value stands for every row."""
    if given and all(isinstance(x, Mapping) for x in given.values()):  # as from pandas
        rows = dict.fromkeys(itertools.chain.from_iterable(given.values()))
        given = {name: [x.get(row) for row in rows] for name, x in given.items()}

    def dimensions(value: Any) -> int:
        if hasattr(value, "shape"):
            return len(value.shape)
        is_single = isinstance(value, str | bytes | Mapping)
        return int(isinstance(value, Iterable) and not is_single)

    lengths = [len(x) for x in given.values() if dimensions(x) == 1]
    columns = {}
    for name, value in given.items():
        if not dimensions(value):
            value = [value] * max(lengths, default=1)
        elif not lengths:  # the matrix of a single row
            value = value[np.newaxis]
        columns[str(name)] = _column_of(_values_of_series(value))
    return columns


def _values_of_series(series: Any) -> Any:
    """Return a column of a data frame without losing its gaps or its digits."""
    if not hasattr(series, "to_list"):
        return series
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.to_list()


def in_memory(source: Any) -> Table | None:
    """Return a table, a data frame, a dict or a list of dicts as a table.

    So are a row, a structured array, and sbpy's classes, which wrap a table. Anything
    else gives None.
    """
    if isinstance(source, Row):
        index = source.index % len(source.table)
        return source.table[index : index + 1]
    if isinstance(source, Table):
        return source
    if isinstance(source, np.ndarray) and source.dtype.names:
        return Table(np.atleast_1d(source))
    columns: Mapping[Any, Any]
    if hasattr(source, "columns") and hasattr(source, "to_numpy"):
        levels = getattr(getattr(source, "index", None), "names", ())
        if named := [x for x in levels if x is not None and x not in source.columns]:
            source = source.reset_index(named)
        if len(set(source.columns)) < len(source.columns):
            raise InputError("two columns of the data frame have the same name")
        columns = {name: source[name] for name in source.columns}
    elif isinstance(getattr(source, "table", None), Table):
        return source.table
    elif hasattr(source, "to_frame"):  # one row of a data frame
        columns = source.to_dict()
    elif isinstance(source, Mapping):
        columns = source
    elif is_list_of_dicts(source):
        names = dict.fromkeys(itertools.chain.from_iterable(source))
        columns = {name: [row.get(name) for row in source] for name in names}
    else:
        return None
    try:
        return Table(_as_columns(columns), copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"the columns do not make a table: {error}") from error


def is_list_of_dicts(source: Any) -> bool:
    """Tell whether an object is the rows of one table."""
    is_list = isinstance(source, list | tuple) and len(source) > 0
    return is_list and all(isinstance(row, Mapping) for row in source)


def is_one_source(sources: Any) -> bool:
    """Tell one file or table from several."""
    return (
        isinstance(sources, str | bytes | os.PathLike | Table | Row | Mapping)
        or is_list_of_dicts(sources)
        or (isinstance(sources, np.ndarray) and bool(sources.dtype.names))
        or any(
            hasattr(sources, name) for name in ("read", "columns", "table", "to_frame")
        )
        or not hasattr(sources, "__iter__")
    )


def sheet_of(table: Table, faults: Faults, lines: Any = None) -> Sheet:
    """Return a table as one sheet. Without ``lines``, its faults name rows."""
    if lines is None:
        lines, faults.counts_rows = np.arange(len(table)), True
    columns = list(table.columns.values())
    return Sheet(table.colnames, columns, np.asarray(lines), meta=dict(table.meta))


# Astropy's formats


def table_format(head: str) -> str | None:
    """Return astropy's name for the format of a file, or None for plain text."""
    return next((name for name, mark in _SIGNATURES.items() if mark.match(head)), None)


def recoded(table: Table, kind: str) -> Table:
    """Turn the columns of a kind that are not ASCII from "U" to UTF-8, or back."""
    for name, column in list(table.columns.items()):
        if isinstance(column, Column) and column.dtype.kind == kind:
            words = np.ascontiguousarray(column)
            if words.view(np.uint32 if kind == "U" else np.uint8).max(initial=0) > 127:
                recode: Any = np.char.encode if kind == "U" else np.char.decode
                words = recode(words, "utf-8", "replace")
                if isinstance(column, MaskedColumn):
                    words = np.ma.array(words, mask=column.mask)
                about = {"description": column.description, "meta": column.meta}
                table[name] = type(column)(words, **about)
    return table


def protect_ecsv_rows(lines: Iterable[Line]) -> Iterator[Line]:
    """Quote a first cell that begins with #, whose row astropy takes for a comment."""
    heading, delimiter = None, " "
    for number, line in lines:
        if heading is None:
            if re.match(r"# *delimiter: *['\"]?,", line):
                delimiter = ","
            elif line.strip() and not line.lstrip().startswith("#"):
                heading = delimited.heading_at(number, line, delimiter)
        elif line[:1] == "#" and len(delimited.split(line, heading)) == len(
            heading.names
        ):
            first, separator, rest = line.partition(delimiter)
            line = f'"{first}"{separator}{rest}'
        yield number, line


def _read_ecsv(lines: Sequence[str]) -> Table:
    options: dict[str, Any] = {"fill_values": _ECSV_BLANKS}
    is_short = sum(map(len, lines)) < HEAD_BYTES
    if is_short and sum(not x.startswith("#") for x in lines if x) == 1:
        # Astropy cannot read a column of matrices that has no rows.
        options["exclude_names"] = ["covariance", "normal_matrix"]
    return Table.read(list(lines), format="ascii.ecsv", **options)


def _read_fits(data: bytes) -> Table:
    """Read a FITS table, whose times astropy leaves as pairs of Julian dates."""
    from astropy.io import fits

    with fits.open(io.BytesIO(data)) as hdus:
        table = Table.read(hdus, format="fits", unit_parse_strict="silent").copy()
        hdu = next(x for x in hdus if isinstance(x, fits.BinTableHDU | fits.TableHDU))
        scales = {each.name: (each.coord_type or "").lower() for each in hdu.columns}
    for name, column in list(table.columns.items()):
        if scales.get(name) in Time.SCALES and column.shape[1:] == (2,):
            pairs = np.ma.filled(column.data, np.nan)
            time = Time(*np.nan_to_num(pairs).T, format="jd", scale=scales[name])
            time.format = "iso" if time.scale == "utc" and name != "epoch" else "mjd"
            if (unknown := np.isnan(pairs).any(axis=1)).any():
                time[unknown] = np.ma.masked
            table[name] = time
            for keyword in "TIMESYS", "JDREF", "TREFPOS":
                table.meta.pop(keyword, None)
    return table


def _read_votable(data: bytes) -> Table:
    # Astropy allocates what the file claims before it reads a row.
    for name, claim in re.findall(rb"\b(nrows|arraysize)\s*=\s*['\"]([\dx]+)", data):
        count = np.prod([float(x) for x in claim.split(b"x") if x])
        if count > max(len(data), 10**5):
            raise ValueError(
                f"it claims {name.decode()}={claim.decode():.30}, which a file of "
                f"{len(data):,} bytes cannot hold"
            )
    return Table.read(io.BytesIO(data), format="votable", use_names_over_ids=True)


@contextlib.contextmanager
def refusing_damage(faults: Faults) -> Iterator[None]:
    """Turn whatever astropy raises in reading a table into the file's error."""
    try:
        with any_year():
            yield
    except (FileError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:  # astropy's readers have no common class of error
        cause = "it cannot be read as a table: " + str(error).partition("\n")[0]
        raise faults.error(None, cause) from error


def astropy_table(file: Source) -> Table:
    """Return the whole table in a file that has a `table_format`."""
    format = table_format(file.head)
    with refusing_damage(file.faults):
        if format == "ascii.ecsv":
            lines = enumerate(file.text(np.inf).strip().split("\n"), 1)
            return _read_ecsv([line for _, line in protect_ecsv_rows(lines)])
        if format == "votable":
            table = _read_votable(file.raw())
        elif format == "fits":
            table = _read_fits(file.raw())
        elif format == "hdf5":
            import h5py

            with h5py.File(io.BytesIO(file.raw())) as store:
                path = "table" if "table" in store else None
                table = Table.read(store, format=format, path=path)
        else:
            # pyarrow's threads can abort the interpreter if they outlast a Python file.
            with tempfile.TemporaryDirectory() as folder:
                (copy := Path(folder, "table")).write_bytes(file.raw())
                table = Table.read(str(copy), format=format)
        return recoded(table, "S")


def _ecsv_sheets(file: Source) -> Iterator[Sheet]:
    """Yield the rows of an ECSV file in batches; astropy would take all at once."""
    lines = (x for x in protect_ecsv_rows(file.lines(LONGEST_LINE)) if x[1].strip())
    header: list[str] = []
    size = 0
    for number, line in lines:
        header.append(line)
        if not line.lstrip().startswith("#"):
            break
        if (size := size + len(line)) > HEADER_CHARACTERS:
            cause = f"the header is past the limit of {HEADER_CHARACTERS} characters"
            raise file.faults.error(number, cause)
    lines = (line for line in lines if not line[1].lstrip().startswith("#"))
    batch = delimited.limited(lines, ROWS_AT_ONCE, _CHARACTERS_AT_ONCE)
    while True:
        if sum(line.count('"') for _, line in batch) % 2:  # within a quoted cell
            for more in itertools.islice(lines, 100):
                batch.append(more)
                if more[1].count('"') % 2:
                    break
        with refusing_damage(file.faults):
            table = _read_ecsv(header + [line for _, line in batch])
        # A line break within a cell leaves only an estimate of the later lines.
        numbers = np.array([number for number, _ in batch[: len(table)]], dtype=int)
        yield sheet_of(table, file.faults, numbers)
        if not (batch := delimited.limited(lines, ROWS_AT_ONCE, _CHARACTERS_AT_ONCE)):
            return


# Plain text and JSON


def sheets_of_records(
    names: list[str], heading_line: int | None, records: Iterable[Record]
) -> Iterator[Sheet]:
    """Yield records of text in batches, of which there is at least one."""
    rest, first = iter(records), True
    while True:
        batch, size = [], 0
        for line, row in itertools.islice(rest, ROWS_AT_ONCE):
            batch.append((line, tuple(row)))  # which the garbage collector passes over
            if (size := size + len("".join(row))) > _CHARACTERS_AT_ONCE:
                break
        if not (batch or first):
            return
        cells = zip(*(x[1] for x in batch), strict=True) if batch else [()] * len(names)
        lines = np.array([line for line, _ in batch], dtype=int)
        yield Sheet(names, list(map(Cells, cells)), lines, heading_line)
        first = False


def noting_code_page(file: Source, lines: Iterable[Line]) -> Iterator[Line]:
    """Pass lines on, and warn if the encoding of one had to be guessed."""
    noted = False
    for number, line in lines:
        if file.guessed_line and not (noted or line.isascii()):
            file.note_code_page(number)
            noted = True
        yield number, line


def _text_sheets(file: Source, schema: Schema, lacking: str) -> Iterator[Sheet]:
    rest = file.lines(LONGEST_LINE)
    top = [x for _, x in delimited.limited(rest, HEADER_LINES, HEADER_CHARACTERS)]
    heading: Heading | None = delimited.find_heading(
        top, schema.is_heading, schema.hint
    )
    if heading is None:
        raise file.faults.error(None, lacking)
    above, below = top[: heading.line], top[heading.line :]
    if units := delimited.units_below(heading, below):
        below[0] = ""
    descriptions = {x[1]: x[2] for x in map(_VIZIER_COLUMN.match, above) if x}
    lines: Iterable[Line] = itertools.chain(enumerate(below, heading.line + 1), rest)
    lines = noting_code_page(
        file, delimited.without_comments(lines, heading, file.faults)
    )
    records = delimited.records(lines, heading, file.faults)
    for sheet in sheets_of_records(heading.names, heading.line, records):
        for k, column in enumerate(sheet.columns):
            column.unit = units[k] or None if units else None
            column.description = descriptions.get(heading.names[k], "")
        yield sheet


def is_json_table(head: str) -> bool:
    """Tell whether a file begins as a JSON array of objects."""
    return bool(_JSON_RECORDS.match(head))


def sheet_of_json(records: Iterable[tuple[int, Any]], faults: Faults) -> Sheet:
    """Return JSON objects, each after its line, as the rows of a sheet."""
    lines, rows = [], []
    for line, record in records:
        if isinstance(record, dict):
            lines.append(line)
            rows.append(record)
        else:
            faults.reject(line, f"expected an object, not {record!r:.40}")
    try:
        table = in_memory(rows) or Table()
    except InputError as error:
        raise faults.error(None, str(error)) from error
    return sheet_of(table, faults, lines if len(set(lines)) == len(lines) else None)


def sheets_in(file: Source, schema: Schema, lacking: str) -> Iterator[Sheet]:
    """Yield the rows of a file of any format, in one batch or more.

    In plain text the heading is the first line that suits the schema, and ``lacking``
    is the error if there is none.
    """
    format = table_format(file.head)
    if format == "ascii.ecsv":
        yield from _ecsv_sheets(file)
    elif format:
        yield sheet_of(astropy_table(file), file.faults)
    elif is_json_table(file.head):
        yield sheet_of_json(json_text.records(file), file.faults)
    else:
        yield from _text_sheets(file, schema, lacking)
