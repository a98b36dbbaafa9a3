"""What the numbers of one record mean."""

import re
from typing import NamedTuple

from ...tables.faults import LineError
from ...utils.patterns import regex
from .epochs import check_mjd, parse_epoch
from .fields import check_last_exponent, looks_cut, split_numbers
from .header import Header
from .spec import (
    DERIVED,
    ELEMENTS,
    EPOCHS,
    KEYWORDS,
    LARGEST_DIMENSION,
    MATRICES,
    MODELS,
    triangle,
)

CUT_OFF = "the file seems cut off in this line; if it is whole, end it with a newline"
_ATTRIBUTABLE = (
    "ATT records (attributable elements) are not supported, as they are relative to "
    "an observer; have OrbFit write EQU, KEP, CAR, COM or COT"
)
_COUNTS = {**dict.fromkeys(ELEMENTS, 6), "MAG": 2, "MAS": 1, "APR": 2}
_ROW = regex(r"""('[^']*'|"[^"]*"|[^\s'"][^\s,]*)[\s,]*(.*)""")


class Layout(NamedTuple):
    """Where each quantity lies among a record's numbers. Many records share one."""

    element_type: str
    equatorial: bool
    places: tuple[tuple[str, tuple[int, ...]], ...]
    scale: str = "tt"
    header_mjd: float | None = None  # for a record with no epoch of its own
    model: int = 0
    fitted: tuple[int, ...] = ()  # entries of NGR, counted from 0


class Record(NamedTuple):
    """One orbit of a file."""

    name: str
    line: int  # that of the elements
    layout: Layout
    numbers: list[float]


class Line(NamedTuple):
    """A line of a multi-line record."""

    number: int
    keyword: str
    text: str
    ended: bool  # by a newline


def split_row(text: str) -> tuple[str, str] | None:
    """Return the name and the rest of a line that has the look of a one-line record."""
    match = _ROW.fullmatch(text)
    if not match or len(re.findall(r"\d[.,]\d|(?<!\S)[\d*+-]+(?!\S)", match[2])) < 5:
        return None
    name = match[1][1:-1].strip() if match[1][0] in "'\"" else match[1]
    return name, match[2].partition("!")[0]


def one_line_record(
    name: str, text: str, line: int, header: Header, previous: str | None
) -> Record:
    """Read a row. ``previous`` is the row to compare it with if it lacks a newline."""
    if header.elements is None:
        raise LineError(
            "a one-line record needs a header with 'elem'; files of "
            "non-gravitational values alone are not supported"
        )
    if header.elements == "ATT":
        raise LineError(_ATTRIBUTABLE)
    if not name or re.fullmatch(r"\d+\.\d+", name):
        raise LineError("the row does not begin with a name")
    fields = split_numbers(text, first_decimals=6)
    counted = bool(fields) and fields[-1].isdigit() and len(fields) > 8
    dated = header.epoch is None or len(fields) - counted in (7, 9)
    extra = len(fields) - 6 - dated
    if extra not in (0, 2, 3) or (extra == 3 and not counted):
        raise LineError(
            f"the row has {len(fields)} numbers; it needs the epoch and six elements, "
            "then H and G or neither, then at most a count. Is it cut off?"
        )
    if previous is not None:
        others = split_numbers(previous, first_decimals=6)
        model = others[-1] if others else fields[-2] if extra == 0 else fields[-1]
        if len(fields) < len(others) or looks_cut(fields[-1], model):
            raise LineError(CUT_OFF)
    check_last_exponent(fields[dated : dated + 6])
    places = {"elements": tuple(range(dated, dated + 6))}
    if dated:
        check_mjd(float(fields[0]))
        places["epoch"] = (0,)
    if extra:
        places["MAG"] = (dated + 6, dated + 7)
    if extra == 3:
        places["count"] = (dated + 8,)
    mjd, scale = (None, "tt") if dated or not header.epoch else header.epoch
    layout = Layout(
        header.elements, header.equatorial, tuple(places.items()), scale, mjd
    )
    return Record(name, line, layout, [float(field) for field in fields])


def _solved_for(text: str) -> tuple[int, int, tuple[int, ...], list[float]]:
    """Return an LSP line's model, count and fitted entries, and its numbers."""
    words = text.replace(",", " ").split()
    if len(words) < 3 or not all(re.fullmatch(r"[0-9]{1,9}", word) for word in words):
        raise LineError("LSP takes whole numbers: model, count, dimension and a list")
    model, count, dimension, *fitted = map(int, words)
    if dimension > LARGEST_DIMENSION:
        raise LineError(
            f"the dimension {dimension} is past the limit of {LARGEST_DIMENSION}"
        )
    if count and (model, count) not in ((1, 2), (2, 3), (2, 4)):
        kind = {(1, 3): "the MPC's Marsden model", (1, 4): "the MPC's Marsden model"}
        name = kind.get(
            (model, count),
            "Yabushita's law or an equivalence test" if model == 3 else "unknown",
        )
        raise LineError(
            f"the non-gravitational model {model} with {count} parameters ({name}) is "
            "not supported: its units differ between the programs that write it"
        )
    # A constrained fit says 5, and still has matrices of size 6.
    if max(dimension, 6) != 6 + len(fitted) or dimension < 5:
        raise LineError(
            f"LSP lists {len(fitted)} fitted parameters for the dimension {dimension}"
        )
    if len(set(fitted)) < len(fitted) or not all(1 <= k <= count for k in fitted):
        raise LineError(f"LSP must list each fitted parameter once, from 1 to {count}")
    return (
        model * bool(count),
        count,
        tuple(k - 1 for k in fitted),
        list(map(float, words)),
    )


class _Fields:
    """The lines of one multi-line record, gathered by keyword."""

    def __init__(self) -> None:
        self.numbers: list[float] = []
        self.places: dict[str, list[int]] = {}
        self.lines: dict[str, int] = {}  # the last line of each keyword
        self.written: dict[str, list[str]] = {}
        self.scale, self.model, self.count = "tt", 0, 0
        self.fitted: tuple[int, ...] = ()

    def add(self, line: Line) -> None:
        key, text = line.keyword, line.text
        if key in ("ATT", "STA"):
            raise LineError(_ATTRIBUTABLE)
        if key not in KEYWORDS:
            raise LineError(
                f"{(key + ' ' + text).strip()!r:.50} is no known keyword line"
            )
        if key in DERIVED:
            return
        if key in EPOCHS:
            mjd, self.scale = parse_epoch(key, text)
            key, values = "epoch", [mjd]
        elif key == "LSP":
            self.model, self.count, self.fitted, values = _solved_for(text)
        else:
            tag = ""
            if key == "APR":
                tag, text = (*text.split(None, 1), "", "")[:2]
            values = self._values(line, text)
            key = "elements" if key in ELEMENTS else f"{key} {tag.upper()}".strip()
        if key in self.places and key not in (*MATRICES, "NGR"):
            raise LineError(f"the record has a second line of {key}")
        places = self.places.setdefault(key, [])
        places += range(len(self.numbers), len(self.numbers) + len(values))
        if len(places) > triangle(LARGEST_DIMENSION):
            raise LineError(f"{key} is past the limit of dimension {LARGEST_DIMENSION}")
        self.numbers += values
        self.lines[key] = line.number

    def _values(self, line: Line, text: str) -> list[float]:
        key = line.keyword
        fields = split_numbers(text, first_decimals=3 if key == "MAG" else None)
        if len(fields) != _COUNTS.get(key, len(fields) or 1):
            raise LineError(
                f"{key} has {len(fields)} numbers, not {_COUNTS.get(key, 'some')}; "
                "is the line cut off?"
            )
        written = self.written.setdefault("elements" if key in ELEMENTS else key, [])
        written += fields
        if not line.ended:
            # A mass is always far below 1e-3, and G has a decimal.
            model = {"MAS": "1.0e-10", "MAG": "0.15"}.get(key) or written[-2:][0]
            whole = key == "MAS" and 0 < float(fields[0]) < 1e-6
            if not whole and looks_cut(fields[-1], model):
                raise LineError(CUT_OFF)
        return [float(field) for field in fields]

    def _check_written(self, key: str) -> None:
        try:
            check_last_exponent(self.written[key])
        except LineError as error:
            raise LineError(error.cause, self.lines[key]) from None

    def check(self) -> None:
        """Raise unless the lines make a whole."""
        given = len(self.places.get("NGR", ()))
        if given != self.count:
            raise LineError(
                f"NGR has {given} values and LSP announces {self.count}; is the "
                "record cut off?",
                self.lines.get("NGR") or self.lines["LSP"],
            )
        size = 6 + len(self.fitted)
        for key, places in self.places.items():
            if key in MATRICES and len(places) != triangle(size):
                raise LineError(
                    f"{key} has {len(places)} numbers, and the dimension {size} takes "
                    f"{triangle(size)}; is the matrix cut off?",
                    self.lines[key],
                )
            if key in ("COV", "NOR", "NGR", "elements"):
                self._check_written(key)
            tags = [term.tag for term in MODELS[self.model][: self.count]]
            if key.startswith("APR") and key[4:] not in tags:
                raise LineError(
                    f"{key} names no parameter of this record", self.lines[key]
                )


def multi_line_record(name: str, lines: list[Line], header: Header) -> Record:
    """Read the lines that follow a name; the first is that of the elements."""
    fields = _Fields()
    for line in lines:
        try:
            fields.add(line)
        except LineError as error:
            raise LineError(error.cause, line.number) from None
    mjd, scale = None, fields.scale
    if "epoch" not in fields.places:
        if header.epoch is None:
            cause = "the record has no epoch (MJD, JD or CAL); is it cut off?"
            raise LineError(cause, lines[0].number)
        mjd, scale = header.epoch
    fields.check()
    layout = Layout(
        lines[0].keyword,
        header.equatorial,
        tuple((key, tuple(places)) for key, places in fields.places.items()),
        scale,
        mjd,
        fields.model,
        fields.fitted,
    )
    return Record(name, lines[0].number, layout, fields.numbers)
