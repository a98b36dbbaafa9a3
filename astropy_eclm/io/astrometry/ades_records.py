"""The records of ADES as PSV, CSV or XML: each a line's number and its fields."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

from astropy import units as u
from astropy.table import MaskedColumn
from astropy.time import Time

from ...errors import InputError
from ...orbits.columns import numbers
from ...tables import delimited
from ...tables.containers import Sheet, noting_code_page, texts_of
from ...tables.source import Source, wide_encoding
from ...times import in_scale
from .ades_fields import NUMBERS
from .fields import filled_lines
from .records import LARGEST_FILE
from .table import UNITS

Record = tuple[int, dict[str, str]]
_KINDS = "optical", "occultation", "radar", "offset", "opticalResidual", "radarResidual"
_DEEPEST = 20
_UNITS = {name.lower(): UNITS[column] for name, column in NUMBERS.items()}
_UNITS |= dict.fromkeys(("rastar", "decstar", "pa"), "deg") | {"delay": "s"}
_UNITS |= dict.fromkeys(("deltara", "deltadec", "dist"), "arcsec")


def _record(names: Iterable[str], cells: Iterable[str]) -> dict[str, str]:
    pairs = zip(names, map(str.strip, cells), strict=True)
    return {name: cell for name, cell in pairs if cell}


def _in_ades_units(name: str, column: Any) -> Any:
    if isinstance(column, Time):
        return in_scale(column, "utc")
    unit, standard = getattr(column, "unit", None), _UNITS.get(name)
    if standard and isinstance(unit, u.UnitBase) and unit != u.one:
        if not unit.is_equivalent(standard):
            raise InputError(f"column {name!r} is in '{unit}', not like '{standard}'")
        return MaskedColumn(numbers(column, "") * unit.to(standard))
    return column


def records_of_sheets(sheets: Iterable[Sheet]) -> Iterator[Record]:
    """Yield the rows of a table; names are in lower case."""
    for sheet in sheets:
        names = [name.lower() for name in sheet.names]
        columns = map(_in_ades_units, names, sheet.columns)
        rows = zip(*map(texts_of, columns), strict=True)
        for line, cells in zip(sheet.lines.tolist(), rows, strict=True):
            yield line, _record(names, cells)


def delimited_records(source: Source) -> Iterator[Record]:
    """Yield the rows under each heading; names are in lower case."""
    faults, heading = source.faults, None

    def heading_over(line: delimited.Line) -> delimited.Heading | None:
        nonlocal heading
        number, text = line
        if "obstime" in text.lower():
            found = delimited.heading_at(number, text, max("|,;\t", key=text.count))
            if "obstime" in map(str.lower, found.names):
                heading = found
        return heading

    lines = (
        (number, text)
        for number, text in filled_lines(source, keep_tabs=True)
        if not re.fullmatch(r"\s*[#!].*|sep=.|[,;|\s]*", text)
    )
    for over, block in itertools.groupby(noting_code_page(source, lines), heading_over):
        if over is None:
            for number, _ in block:
                faults.reject(
                    number, "expected a heading with obsTime before this line"
                )
            continue
        names = [name.lower() for name in over.names]
        if len(set(names) - {""}) < len(names) - names.count(""):
            raise faults.error(over.line, "the heading names a field twice")
        quotes = over.delimiter != "|"
        for line, cells in delimited.records(
            block, over, faults, quotes=quotes, padded=True
        ):
            if over.delimiter == ";":  # and so a comma is a decimal one
                cells = [re.sub(r"^([-+]?\d+),(\d+)$", r"\1.\2", x) for x in cells]
            yield line, _record(names, cells)


def xml_records(source: Source) -> list[Record]:
    """Return the records of an XML file, which may declare no entities."""
    from xml.parsers import expat

    faults, data = source.faults, source.raw(LARGEST_FILE)
    encoding = None
    if wide := wide_encoding(data):
        data, encoding = data.decode(wide, "replace").encode(), "utf-8"
    parser = expat.ParserCreate(encoding)
    records: list[Record] = []
    path: list[str] = []
    texts: list[str] = []

    def start(tag: str, _: dict) -> None:
        path.append(tag.rpartition(":")[2])
        texts.clear()
        if len(path) > _DEEPEST:
            cause = f"elements are nested past the limit of {_DEEPEST}"
            raise faults.error(parser.CurrentLineNumber, cause)
        if path[-1] in _KINDS:
            records.append((parser.CurrentLineNumber, {}))
        elif path[-2:-1] == ["obsData"] or (len(path) == 2 and path[1] != "obsBlock"):
            faults.reject(parser.CurrentLineNumber, f"<{tag:.40}> is no kind of record")

    def end(_: str) -> None:
        name, text = path.pop().lower(), "".join(texts).strip()
        texts.clear()
        if text and path and path[-1] in _KINDS:
            if name in records[-1][1]:
                raise faults.error(
                    parser.CurrentLineNumber, f"<{name:.40}> comes twice"
                )
            records[-1][1][name] = text

    def doctype(*_: object) -> None:
        cause = "a DOCTYPE is refused: ADES has none, and its entities can be abused"
        raise faults.error(parser.CurrentLineNumber, cause)

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = texts.append, doctype
    try:
        parser.Parse(data, True)
    except expat.ExpatError as error:
        cause = f"broken XML: {expat.ErrorString(error.code)}"
        raise faults.error(error.lineno, cause) from error
    except (LookupError, ValueError) as error:
        if path or hasattr(error, "cause"):
            raise
        raise faults.error(1, f"its encoding cannot be read: {error}") from error
    return records
