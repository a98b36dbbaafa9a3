"""From a whole file to groups of records that share a layout.

A large file is read in bulk. If all its rows have the same fields, numpy reads them:
the compiled scanner could too, but loading it takes as long as half a million rows.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...tables.faults import Faults, FileError
from ...utils.patterns import regex
from ..columns import BLANK, NEWLINE, cut, parse_numbers, reuse_memory, transposed
from .parser import Header, Layout, Parser, Record
from .spec import FARTHEST_MJD, IN_NAME, LONGEST_LINE, LONGEST_NAME

_QUOTE, _NINE, _E = b"'9E"
_WIDEST_FIELD = 64

#: Files of this many bytes are read in bulk, which may load the compiled scanner. It is
#: less than a block of the source, so that the first counts, also with CRLF.
BULK_BYTES = 2_000_000
_PIECE_BYTES, _MARGIN_BYTES = 2**22, 2**14
_LAST_BYTES = 2**10

_RECORD_START = regex(rb"\n[^\s!][^\n]*\n(?:![^\n]*\n)* (?:EQU|KEP|CAR|COM|COT) ")


def _aligned(text: np.ndarray, width: int, size: int) -> list[np.ndarray] | None:
    """Return the fields of lines of one width, if blank columns part them."""
    if len(text) % width or width > LONGEST_LINE:
        return None
    chars = transposed(text.reshape(-1, width))
    filled = chars[:-1, 0] != BLANK
    for k in np.flatnonzero(~filled):
        filled[k] = (chars[k] != BLANK).any()
    edges = np.flatnonzero(np.diff(filled, prepend=False, append=False))
    if len(edges) != 2 * size or edges[0] or (chars[-1] != NEWLINE).any():
        return None
    return [chars[start:end].T for start, end in edges.reshape(size, 2)]


def _ragged(text: np.ndarray, size: int) -> list[np.ndarray] | None:
    """Return the fields of any lines, if each has ``size`` words."""
    filled = np.zeros(len(text) + 1, bool)
    np.greater(text, BLANK, out=filled[1:])
    edges = np.flatnonzero(filled[1:] != filled[:-1])
    lines = np.count_nonzero(text < BLANK)
    if len(edges) != 2 * size * lines or edges[0]:
        return None
    starts, ends = edges.reshape(lines, size, 2).T.copy()
    widths = (ends - starts).max(axis=1)
    if (
        (text[starts[0] - 1] != NEWLINE).any()  # the first row's is the text's last
        or np.diff(starts[0], append=len(text)).max() > LONGEST_LINE
        or widths.max() > _WIDEST_FIELD
    ):
        return None
    return [cut(text, *field) for field in zip(starts, ends, widths, strict=True)]


def _names(field: np.ndarray) -> np.ndarray | None:
    chars = np.pad(field.T, [(0, 1), (0, 0)], constant_values=BLANK)
    filled = chars != BLANK
    quoted = chars[0] == _QUOTE
    closing = (chars[:-1] == _QUOTE) & ~filled[1:]
    closing[0] = False
    inner = filled.copy()
    inner[:-1] &= ~closing
    inner[0] &= ~quoted
    # Letters alone at the start of a row could be a keyword.
    safe = inner.any(axis=0) & (quoted | (filled & (chars <= _NINE)).any(axis=0))
    if (
        (filled[1:] & ~filled[:-1]).any()
        or (closing.any(axis=0) != quoted).any()
        or (IN_NAME.take(chars) != inner).any()
        or not safe.all()
    ):
        return None
    chars *= inner
    chars = chars[:-1] + (chars[1:] - chars[:-1]) * quoted
    width = np.count_nonzero(chars.any(axis=1))
    return chars[:width].T.astype(np.uint32, order="C").view(f"U{width}")[:, 0]


def _may_be_cut(elements: list[np.ndarray]) -> bool:
    """Tell whether a last element may have lost the exponent that the others have."""
    *others, last = elements
    rows = ~((last[:, :-3] == _E) & (last[:, 3:] != BLANK)).any(axis=1)
    for field in others:
        if rows.any():
            rows &= (field == _E).any(axis=1)
    return bool(rows.any())


def _read_rows(piece: bytes, model: Record) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the names and numbers of whole lines, if all are like the first.

    ``model`` is that line as the parser reads it. Whatever the parser might refuse,
    or read in another way, gives None.
    """
    text, size = np.frombuffer(piece, np.uint8), 1 + len(model.numbers)
    found = _aligned(text, piece.find(b"\n") + 1, size) or _ragged(text, size)
    if not found or max(field.shape[1] for field in found) > _WIDEST_FIELD:
        return None
    if (names := _names(found[0])) is None:
        return None
    fields = found[1:]
    values = np.empty((len(names), len(fields)), order="F")
    for k, field in enumerate(fields):
        values[:, k] = parse_numbers(field)[0]
    # A last field of digits alone may be a count.
    counted = ((fields[-1] - ord("0") < 10) | (fields[-1] == BLANK)).all(axis=1)
    elements = [fields[k] for k in dict(model.layout.places)["elements"]]
    if np.isnan(values).any() or (counted != counted[0]).any() or _may_be_cut(elements):
        return None
    return names, values


class Group(NamedTuple):
    """Records of one file with one layout."""

    layout: Layout
    names: np.ndarray
    lines: np.ndarray
    numbers: np.ndarray  # a row per record


def _grouped(records: list[Record]) -> list[Group]:
    alike = defaultdict(list)
    for record in records:
        alike[record.layout].append(record)
    records.clear()
    groups = []
    for layout, members in alike.items():
        names, lines, _, numbers = zip(*members, strict=True)
        groups.append(
            Group(layout, np.array(names), np.array(lines), np.array(numbers))
        )
    return groups


def _pieces(blocks: Iterable[bytes]) -> Iterator[tuple[bytes, bool | None]]:
    """Cut a file anew, and say of each piece whether it should hold one-line records.

    That is None for the first and the last, which have the header and the end to be
    checked, for a piece that may begin or end within a record, and in a small file.
    """
    data, seen, was_named, size = b"", 0, None, _MARGIN_BYTES
    for block in blocks:
        data, seen, start = data + block, seen + len(block), 0
        while (target := min(start + size, len(data) - 3 * _MARGIN_BYTES)) > start:
            match = _RECORD_START.search(data, target, target + _MARGIN_BYTES)
            end = 1 + (match.start() if match else data.find(b"\n", target))
            if not 0 < end < len(data):  # the parser refuses so long a line
                yield data[start:], None
                start = len(data)
                break
            bulk = seen >= BULK_BYTES and was_named == bool(match)
            yield data[start:end], not match if bulk else None
            start, was_named, size = end, bool(match), _PIECE_BYTES
        data = data[start:]
    # Of the last rows, only the very last needs the parser, and one to compare it with.
    end = 1 + data.rfind(b"\n", 0, -_LAST_BYTES)
    if (
        seen >= BULK_BYTES
        and was_named is False
        and end
        and not _RECORD_START.search(data)
    ):
        yield data[:end], True
        data = data[end:]
    yield data, None


def _model(text: bytes, header: Header) -> Record | None:
    """Return the one good record that a text holds, as the parser reads it."""
    trial = Parser(Faults(""), header)
    try:
        trial.feed(text)
        trial.close_record()
    except FileError:
        return None
    return trial.records[0] if len(trial.records) == 1 else None


def _follow(values: np.ndarray, model: Record) -> bool:
    """Tell whether numbers read in bulk start as the parser's, and have sane epochs."""
    epochs = values[:, list(dict(model.layout.places).get("epoch", ()))]
    return (
        values[0].tolist() == model.numbers
        and (np.abs(epochs) <= FARTHEST_MJD).all().item()
    )


def _uniform(piece: bytes, header: Header, parser: Parser) -> list[Group]:
    """Read a piece of rows that are all alike, or else return nothing."""
    model = _model(piece[: piece.find(b"\n") + 1], header)
    if not (model and (found := _read_rows(piece, model)) and _follow(found[1], model)):
        return []
    names, values = found
    lines = parser.line + 1 + np.arange(len(names))
    parser.line += len(names)
    return [Group(model.layout, names, lines, values)]


def _scanned(
    piece: bytes, one_line: bool, header: Header, parser: Parser
) -> list[Group]:
    """Read a piece in bulk, or return nothing if the parser has to look at it.

    The parser reads one record of each shape, so both ways give the same result.
    """
    from . import scanner

    if b"=" in piece and re.search(rb"=\s*['\"]?[Oo][Ee][Ff]", piece):
        return []
    text = np.frombuffer(piece, dtype=np.uint8)
    records = np.empty((len(piece) // 24 + 2, 6), dtype=np.int64)
    numbers = np.empty(len(piece) // 4)
    count, lines = scanner.scan(text, one_line, LONGEST_LINE, records, numbers)
    if count <= 0:
        return []
    starts, name_starts, name_ends, places, firsts, shapes = records[: count + 1].T
    lengths = (name_ends - name_starts)[:-1]
    letters = np.arange(lengths.max())[:, None]
    if len(letters) > LONGEST_NAME:
        return []
    codes = text.take(name_starts[:-1] + letters, mode="clip") * (letters < lengths)
    names = codes.T.astype(np.uint32, order="C").view(f"U{len(letters)}")[:, 0]

    groups = []
    kinds = (
        shapes[:1] if (shapes[:count] == shapes[0]).all() else np.unique(shapes[:count])
    )
    if len(kinds) > 200:
        return []
    for shape in kinds:
        rows = np.flatnonzero(shapes[:count] == shape)
        k = rows[0]
        if not (model := _model(piece[starts[k] : starts[k + 1]], header)):
            return []
        size = len(model.numbers)
        if (np.diff(firsts)[rows] != size).any():
            return []
        if len(rows) == count:
            # What follows works on columns.
            values = numbers[: count * size].reshape(count, size).copy(order="F")
        else:
            values = numbers[firsts[rows, None] + np.arange(size)]
        if not _follow(values, model):
            return []
        groups.append(
            Group(model.layout, names[rows], places[rows] + parser.line, values)
        )
    parser.line += lines
    return groups


def parse(blocks: Iterable[bytes], parser: Parser) -> Iterator[Group]:
    """Yield the records of a file."""
    for piece, one_line in _pieces(blocks):
        if (place := piece.find(0)) >= 0:
            line = parser.line + piece.count(b"\n", 0, place) + 1
            cause = "this is binary data, not an orbit file"
            raise parser.faults.error(line, cause)
        found = []
        if one_line is not None and parser.between_records and parser.header:
            reuse_memory()
            found = _uniform(piece, parser.header, parser) if one_line else []
            found = found or _scanned(piece, one_line, parser.header, parser)
        if found:
            parser.close_record()
        else:
            parser.feed(piece)
        yield from found + _grouped(parser.records)
    parser.finish()
    yield from _grouped(parser.records)
