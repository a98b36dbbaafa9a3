"""Saved output of JPL Horizons: vectors, elements, or the solution in its header."""

import array
from collections.abc import Iterator
from typing import Any

import numpy as np
from astropy.table import MaskedColumn, Table
from astropy.time import Time

from ...constants import GM_SUN_OEF
from ...elements import convert, invalid
from ...orbits import ELEMENT_COLUMNS, stack_orbits
from ...planets import SPAN_MJD
from ...rotation import icrf_to_ecliptic
from ...tables import cells
from ...tables.faults import Faults, LineError
from ...tables.json_text import members
from ...tables.source import Source
from ...times import in_scale
from ...utils.patterns import regex
from ..formats import Format
from ..orbit_rows import no_orbits, orbits_of
from .bodies import name_columns
from .documents import is_json
from .horizons_header import VECTORS, Header, centre_states

#: The limits on a line in characters, and on a header in lines.
LONGEST_LINE, HEADER_LINES = 5000, 5000

_MARK = regex(
    r"JPL/HORIZONS  |NASA/JPL Horizons( File)? API|Target body name *:|\$\$SOE"
)
_OPENING = regex(r"\s*(JPL/HORIZONS  |Target body name *:)")
_ELEMENTS = "QR", "EC", "IN", "OM", "W", "TA"
_SCALES = {"JDTDB": "tdb", "JDCT": "tdb", "JDTT": "tt", "JDUT": "utc"}
_LABELLED = regex(r"(?<![\w-])([A-Za-z_]{1,8}) *= *(\S+)")
_RECORD = regex(r"\s*\d+\.\d* *= *[AB]\.[DC]\.")

Lines = list[tuple[int, str]]


def _blocks(lines: Iterator[tuple[int, str]], faults: Faults) -> Iterator[tuple]:
    """Yield the header and the lines of records of each reply; files may be joined."""
    above: Lines = []
    seen: set[str] = set()
    count = 0

    def within(start: int) -> Iterator[tuple[int, str]]:
        last = None
        for entry in lines:
            if last:
                yield last
            if entry[1].strip().startswith("$$EOE"):
                return
            last = entry
        faults.reject(last[0] if last else start, "it is cut off here, before $$EOE")

    for number, line in lines:
        opening = match[1][0] if (match := _OPENING.match(line)) else ""
        if opening and (opening in seen or "T" in seen):
            yield Header(above), None
            above, seen, count = [], set(), count + 1
        seen |= set(opening)
        if line.strip().startswith("$$SOE"):
            rows = within(number)
            yield Header(above), rows
            for _ in rows:  # those of an observer's table
                pass
            above, seen, count = [], set(), count + 1
        elif len(above) >= HEADER_LINES:
            raise faults.error(number, f"it is past the limit of {HEADER_LINES} lines")
        elif line.strip(" *"):
            above.append((number, line))
    if seen or not count:
        yield Header(above), None


def _columns(header: Header) -> tuple[int, list[str], bool]:
    """Return the line and the names of the columns, and whether they are CSV."""
    for k in range(len(header.lines) - 1, max(len(header.lines) - 16, -1), -1):
        number, line = header.lines[k]
        if line.strip().startswith(tuple(_SCALES)):
            if "," in line:
                return number, [name.strip() for name in line.split(",")], True
            below = [word for _, text in header.lines[k + 1 :] for word in text.split()]
            return number, [line.split()[0], *below], False
    last = header.lines[-1][0] if header.lines else 1
    raise LineError("the records have no column of Julian dates, such as JDTDB", last)


def _records(
    rows: Iterator[tuple[int, str]], names: list[str], is_csv: bool
) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield the first line of each record and its values; none if they do not fit."""

    def values(words: list[str]) -> dict[str, str]:
        return dict(zip(names, words, strict=True)) if len(words) == len(names) else {}

    def joined(group: Lines) -> tuple[int, dict[str, str]]:
        first, text = group[0][1].split()[0], " ".join(x for _, x in group[1:])
        if pairs := _LABELLED.findall(text):
            found = dict(pairs, **{names[0]: first})
            return group[0][0], found if len(found) > len(pairs) else {}
        return group[0][0], values([first, *text.split()])

    group: Lines = []
    for number, line in rows:
        if is_csv and line.strip():
            yield number, values(line.split(","))
        elif line.strip():
            if group and (_RECORD.match(line) or len(group) > 20):
                yield joined(group)
                group = []
            group.append((number, line))
    if group:
        yield joined(group)


def _numbers(records: Any, keys: tuple[str, ...], faults: Faults) -> np.ndarray:
    """Return the line, the MJD and the six values of each record, as columns."""
    found = array.array("d")
    for line, record in records:
        with faults.record(line):
            row = [float(line)]
            for key in keys:
                if cells.is_blank(text := record.get(key, "")):
                    lacks = f"has no value for {key}" if record else "is malformed"
                    raise LineError(f"the record {lacks}")
                read = cells.number if row[1:] else cells.mjd_of_jd
                row.append(cells.named_value(text, key, read))
            if not SPAN_MJD[0] <= row[1] <= SPAN_MJD[1]:
                raise LineError("the date is outside 1550 to 2650, the span of DE440")
            found.extend(row)
    return np.array(found).reshape(-1, 8)


def _states(
    header: Header, rows: Iterator[tuple[int, str]], faults: Faults
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Return the lines, the dates in TDB and the heliocentric ecliptic elements."""
    header.check_geometric()
    equatorial, (au, day) = header.is_equatorial(), header.units()
    centre = header.centre(faults)
    line, names, is_csv = _columns(header)
    keys = _ELEMENTS if "EC" in names else VECTORS
    if absent := [key for key in keys if key not in names]:
        cause = f"the records have no {absent[0]}; an orbit needs position and velocity"
        raise LineError(cause, line)
    if names[0] not in _SCALES:
        raise LineError(f"the time scale of {names[0]!r:.30} is not known", line)
    table = _numbers(_records(rows, names, is_csv), (names[0], *keys), faults)
    if keys is _ELEMENTS:
        table = table[faults.reject_rows(invalid(table[:, 2:], "COT"), table[:, 0])]
    lines, mjd, states = table[:, 0].astype(int), table[:, 1], table[:, 2:]
    if _SCALES[names[0]] != "tdb":
        mjd = in_scale(Time(mjd, format="mjd", scale=_SCALES[names[0]]), "tdb").mjd
    with np.errstate(all="ignore"):
        if keys is _ELEMENTS:
            # The true anomaly holds the place better than a Julian date can.
            states = convert(states / [au, 1, 1, 1, 1, 1], "COT", "CAR")
            states[:, 3:] *= np.sqrt(header.gm_ratio())
        else:
            states = states / au * np.repeat([1, day], 3)
        states = icrf_to_ecliptic(states) if equatorial else states
        states += icrf_to_ecliptic(centre_states(centre, np.clip(mjd, *SPAN_MJD)))
        if keys is VECTORS:
            return lines, mjd, dict(zip(ELEMENT_COLUMNS["CAR"], states.T, strict=True))
        kepler, conic = (convert(states, "CAR", code).T for code in ("KEP", "COT"))
    both = ELEMENT_COLUMNS["KEP"] + ELEMENT_COLUMNS["COT"]
    return lines, mjd, dict(zip(both, [*kepler, *conic], strict=True))


def _orbits(header: Header, rows: Any, faults: Faults, header_orbit: bool) -> Table:
    if not {"title", "Target body name"} & set(header.settings):
        said = [x.strip() for _, x in header.lines if not x.startswith("API ")]
        cause = f"no target is named; the text begins {' '.join(said[:3])!r:.200}"
        raise LineError(cause, header.first)
    body, code = header.body()
    values: dict[str, Any] = header.properties(body.name, faults)
    is_states = {"Output type", "Output units"} & set(header.settings)
    gm = GM_SUN_OEF
    if rows is not None and is_states and not header_orbit:
        try:
            lines, mjd, columns = _states(header, rows, faults)
        except LineError as error:
            if "EPOCH" in header.values:
                error.cause += (
                    "; header_orbit=True (--header-orbit) reads the orbit in the header"
                )
            raise
    else:
        line, epoch, elements, gm = header.solution()
        if is_states and not header_orbit:
            faults.note(line, "there are no records, so the header's orbit is taken")
        lines, mjd, columns = np.array([line]), np.array([epoch]), {}
        values |= elements
    if uncertainty := header.uncertainty():
        values["U"] = uncertainty
    names, others = name_columns([body] * len(lines))
    columns |= others | {k: np.full(len(lines), x) for k, x in values.items()}
    if code:
        columns["spkid"] = MaskedColumn(np.full(len(lines), code))
    return orbits_of(names, lines, mjd, "tdb", columns, faults, gm)


def _lines(file: Source) -> Iterator[tuple[int, str]]:
    """Return the lines of the text, which the API may have wrapped in JSON."""
    if not is_json(file.head):
        return file.lines(LONGEST_LINE)
    reply = {key: value for key, _, value in members(file)}
    if reply.get("error") or not isinstance(reply.get("result"), str):
        said = reply.get("error") or reply.get("message") or "nothing"
        cause = f"Horizons sent no result, and says {said!r:.200}"
        raise file.faults.error(None, cause)
    file.faults.file += " (the text of 'result')"
    return enumerate((x[:LONGEST_LINE] for x in reply["result"].splitlines()), 1)


def read_horizons(file: Source, *, header_orbit: bool = False) -> Table:
    """Read saved output of JPL Horizons, as text or in the API's JSON.

    Each record of vectors or elements gives a row. An observer's table gives one
    row, the solution in its header.

    Parameters
    ----------
    header_orbit : bool
        Take the solution in the header, whatever the records are.
    skip_bad : bool
        Leave out records that cannot be used; see `~astropy_eclm.read_orbits`.
    """
    tables = []
    for header, rows in _blocks(_lines(file), file.faults):
        with file.faults.record(header.first):
            tables.append(_orbits(header, rows, file.faults, header_orbit))
    return stack_orbits(tables) if tables[1:] else next(iter(tables), no_orbits())


def _recognise(head: str) -> bool:
    # Another file may quote Horizons in its comments.
    lines = (x for x in head.split("\n") if not x.lstrip().startswith(("#", "!")))
    return bool(_MARK.search(head)) and any(map(_MARK.search, lines))


FORMAT = Format(names=("horizons",), recognise=_recognise, read=read_horizons)
