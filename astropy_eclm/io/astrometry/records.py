"""From the records that a reader finds to the observation table.

Readers give `Columns` with the table's columns, and for a start also ``line``, the
parts of `DATE` or ``jd1`` and ``jd2``, and in ``name`` the best name that the record
itself has.
"""

import contextlib
import datetime as dt
import functools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable

import erfa
import numpy as np
from astropy.table import Column, MaskedColumn, Table
from astropy.time import Time

from ...orbits.designations import parse_name
from ...tables import cells
from ...tables.faults import Faults, LineError
from ...utils.patterns import regex
from .table import FLAGS, RADAR, TEXTS, UNITS, Columns, broken_rules

DATE = "year", "month", "day", "hour", "minute", "second"
#: A file's text may be this long, in bytes.
LARGEST_FILE = 2**28
#: The columns that every table has after name and time.
ALWAYS = "ra", "dec", "observer", "sigma_ra", "sigma_dec", "bias_ra", "bias_dec", "used"
#: The MPC's codes for JPL's numbers and names of radar stations.
RADAR_STATIONS = {
    "-1": "251", "-2": "254", "-9": "256", "-13": "252", "-14": "253", "-25": "257",
    "-35": "263", "-36": "264", "-43": "265", "ARECIBO": "251", "HAYSTACK": "254",
    "GBT": "256", "GREENBANK": "256", "EVPATORIA": "255",
}  # fmt: skip
_LONGEST_DELAY_US = 1e11  # to 100 au and back
_ANGLES: dict[str, Callable[[str], float]] = {
    "ra": functools.partial(cells.angle, unit=None, is_ra=True),
    "dec": functools.partial(cells.angle, unit=None),
}
_ISO_TIME = regex(
    r"(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d):(\d\d(?:\.\d*)?)(?:Z|\+00(?::?00)?)?",
    re.ASCII,
)


def number(text: str, what: str) -> float:
    """Return a number that must be given, and be of a size that can be used."""
    read = _ANGLES.get(what, cells.number)
    if not abs(value := cells.named_value(text, what, read)) < 1e30:
        raise LineError(f"{what} is {text!r:.40}, which is not a usable number")
    return value


def date(text: str) -> dict:
    """Return the parts of a time in UTC, which ADES and JPL write in ISO's form."""
    if re.fullmatch(r"[-\d]{10}[T ][\d:.]{8,}[-+]\d\d:\d\d", text):  # as from pandas
        with contextlib.suppress(ValueError, OverflowError):
            text = dt.datetime.fromisoformat(text).astimezone(dt.UTC).isoformat()
    if not (match := _ISO_TIME.fullmatch(text)):
        raise LineError(f"the time {text!r:.40} is not like 2025-11-28T00:35:30.1Z")
    return dict(zip(DATE, map(float, match.groups()), strict=True))


def station(text: str) -> str:
    """Return the code of a station that a spreadsheet may have taken for a number."""
    digits = text.removesuffix(".0")
    return digits.zfill(3) if digits.isdigit() else text


def radar_station(text: str) -> str:
    """Return the MPC's code of a station, or the text if it has none."""
    key = re.sub("^DSS-?", "-", text.upper().replace(" ", "")).removesuffix(".0")
    return RADAR_STATIONS.get(key) or station(text)


def of_rows(rows: list[dict]) -> Columns:
    """Return as columns the records of a reader that works one at a time."""
    blank = {**dict.fromkeys(FLAGS, False), **dict.fromkeys(TEXTS, ""), "used": True}
    columns = Columns()
    for name in {name: None for row in rows for name in row}:
        default = blank.get(name, np.nan)
        columns[name] = np.array([row.get(name, default) for row in rows])
    return columns


def _dated(c: Columns) -> np.ndarray:
    """Replace the dates' parts by Julian dates, and return the impossible ones."""
    if "jd1" in c:
        return np.zeros(len(c["jd1"]), dtype=bool)
    *parts, second = (c.pop(name) for name in DATE)
    whole = np.array(parts, dtype=float)
    bad = ~((whole >= 0) & (whole <= 9999) & (whole == np.floor(whole))).all(axis=0)
    bad |= ~((second >= 0) & (second < 61))
    c["jd1"], c["jd2"], status = erfa.ufunc.dtf2d(
        b"UTC", *np.where(bad, 1, whole).astype(np.int32), np.where(bad, 0, second)
    )
    # OrbFit rounds seconds up to 60.000 without carrying the minute.
    return (
        bad | (status < 0) | (second > 60) & ((status > 1) | (whole[3] + whole[4] < 82))
    )


def set_aside(c: Columns, rows: np.ndarray, faults: Faults, why: str) -> None:
    """Mark records that are kept but cannot be used, and warn of them."""
    if rows.any():
        c["superseded"] = c["superseded"] | rows
        text = f"{why}; records like this ({rows.sum()}) are kept, but never used"
        faults.note(int(c["line"][rows][0]), text)


def checked(batches: Iterable[Columns], faults: Faults) -> Columns:
    """Join a file's records in the order of their lines, and reject the bad ones."""
    c = joined(batches)
    if not c:
        if not faults.skipped:
            raise faults.error(None, "it holds no observations")
        return c
    c = c.take(np.argsort(c["line"], kind="stable"))
    empty = (c["doppler"] == 0) & (c["frequency"] == 0)
    set_aside(c, empty, faults, "the Doppler shift and its frequency are both 0")
    set_aside(c, c["delay"] > _LONGEST_DELAY_US, faults, "the delay is over a day")
    set_aside(c, c["technique"] == "O", faults, "it is an offset from a planet")
    echoes = c["transmitter"] != ""
    for codes in c["observer"], c["transmitter"]:
        unknown = echoes & ~((np.char.str_len(codes) == 3) & np.char.isalnum(codes))
        names = ", ".join(sorted(set(codes[unknown].tolist()))[:5])
        set_aside(c, unknown, faults, f"no MPC code is known for the station {names}")
    c["doppler"] = np.where(empty, np.nan, c["doppler"])
    c["superseded"] = c["superseded"] | np.isin(c["technique"], ("X", "x"))
    c["used"] = c["used"] & ~c["superseded"]
    for name in "frequency", "sigma_ra", "sigma_dec", *(f"sigma_{x}" for x in RADAR):
        c[name] = np.where(c[name] == 0, np.nan, c[name])  # written for "unknown"
    checks = [(_dated(c), "the date or the time is impossible"), *broken_rules(c)]
    return c.take(faults.reject_rows(checks, c["line"].tolist()))


def joined(batches: Iterable[Columns]) -> Columns:
    """Return batches of records as one."""
    filled = [batch for batch in batches if batch and len(batch["line"])]
    names = {name: None for batch in filled for name in batch}
    return Columns({k: np.concatenate([batch[k] for batch in filled]) for k in names})


def _linked(c: Columns) -> np.ndarray:
    """Name each body by its number, if any record gives that with its designation."""
    names, others = c["name"].tolist(), c["designation"].tolist()
    observers = c["observer"].tolist()

    @functools.cache
    def scope(text: str, observer: str) -> tuple[str, str]:
        """Observers choose their labels alone, so two may choose the same."""
        return text, "" if parse_name(text).designation else observer

    known = defaultdict(set)
    for name, other, observer in set(zip(names, others, observers, strict=True)):
        if other not in ("", name):
            known[scope(other, observer)].add(name)
    better = {key: found.pop() for key, found in known.items() if len(found) == 1}
    for _ in range(2 if better else 0):  # from a label to a designation to a number
        pairs = zip(names, observers, strict=True)
        names = [better.get(scope(name, site), name) for name, site in pairs]
    return np.array(names, dtype=str)


def tabulated(batches: list[Columns]) -> Table:
    """Return the table of checked records; a column that none has is left out."""
    c = joined(batches)
    time = Time(c.get("jd1", []), c.get("jd2", []), format="jd", scale="utc")
    time.format, time.precision = "iso", 6  # ECSV keeps only what is printed
    columns = {"name": Column(_linked(c)), "time": time}
    for name in dict.fromkeys((*ALWAYS, *FLAGS, *TEXTS[1:], *UNITS)):
        if name not in c and name not in ALWAYS:
            continue
        values = c[name]
        absent = np.isnan(values) if name in UNITS else values == values.dtype.type()
        if absent.all() and name not in ALWAYS:
            continue
        unit = UNITS.get(name) or None
        if name in FLAGS or not (absent.any() or name in UNITS):
            columns[name] = Column(values)
        elif absent.any() or name in ALWAYS[3:]:
            columns[name] = MaskedColumn(values, mask=absent, unit=unit)
        else:
            columns[name] = Column(values, unit=unit)
    return Table(columns, copy=False)
