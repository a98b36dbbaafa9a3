"""The IAU's Astrometry Data Exchange Standard, ADES."""

import functools
import math
import re
from collections.abc import Iterable

import erfa

from ...constants import AU_KM, DAY_S
from ...orbits.designations import parse_name
from ...tables.faults import Faults, LineError
from ...tables.source import Source
from ..formats import Format
from . import ades_fields as spec
from .ades_records import Record, delimited_records, xml_records
from .ades_writer import write
from .records import checked, date, number, of_rows, station, tabulated
from .table import ROVING, SPACE, Columns

_NUMBERS = {name.lower(): column for name, column in spec.NUMBERS.items()}
_NUMBERS |= {"sigdelay": "sigma_delay", "sigdoppler": "sigma_doppler"}
_BLANKS = {"None", "nan", "NaN", "null", "NULL", "--"}
_LONGEST_TEXT, _LONGEST_REMARK = 100, 300


def is_xml(head: str) -> bool:
    """Tell whether a file is ADES in XML."""
    return head.lstrip().startswith("<") and bool(
        re.search(r"<(\w+:)?ades\b", head[:4000])
    )


def has_heading(head: str, delimiters: str) -> bool:
    """Tell whether a line names ADES's fields between one of the delimiters."""
    lower = head.lower()
    if (place := lower.find("obstime")) < 0:
        return False
    line = lower[lower.rfind("\n", 0, place) + 1 :].partition("\n")[0]
    names = {name.strip(' "') for name in re.split(f"[{delimiters}]", line)}
    return "obstime" in names and bool(names & {"stn", "rcv"})


def recognise(head: str) -> bool:
    """Tell PSV and XML. A CSV file is left to astropy, unless the format is named."""
    return is_xml(head) or has_heading(head, "|")


@functools.lru_cache(4096)
def _name(text: str) -> str:
    return parse_name(text).name


def _value(record: dict[str, str], name: str) -> float:
    if name.lower() not in record:
        raise LineError(f"{name} is missing")
    return number(record[name.lower()], name)


def _observer(record: dict[str, str]) -> dict:
    system = record.get("sys", "").upper()
    if "ctr" in record and _value(record, "ctr") != 399:
        raise LineError("ctr must be 399, the Earth")
    place = [_value(record, f"pos{k}") for k in (1, 2, 3)]
    if system in ("ICRF_KM", "ICRF_AU"):
        scale = AU_KM if system == "ICRF_AU" else 1.0
        return {name: x * scale for name, x in zip(SPACE, place, strict=True)}
    if system == "ITRF":  # longitude, and km from the axis and from the equator
        _, lat, height = erfa.gc2gd(erfa.WGS84, [place[1] * 1e3, 0.0, place[2] * 1e3])
        place = [place[0], math.degrees(lat), float(height)]
    elif system != "WGS84":
        raise LineError(f"sys is {system!r:.20}, not ICRF_KM, ICRF_AU, WGS84 or ITRF")
    return dict(zip(ROVING, place, strict=True))


def _occulted(record: dict[str, str]) -> dict:
    """Return the star's place plus the body's offset, which is on the sky.

    The MPC's schema of its observations defines deltaRA as times cos(dec).
    """
    ra, dec = _value(record, "raStar"), _value(record, "decStar")
    if "dist" in record:
        distance, angle = _value(record, "dist"), math.radians(_value(record, "pa"))
        east, north = distance * math.sin(angle), distance * math.cos(angle)
    else:
        east, north = _value(record, "deltaRA"), _value(record, "deltaDec")
    shifted = ra + east / 3600 / math.cos(math.radians(dec))
    return {"ra": shifted % 360 if 0 <= ra <= 360 else ra, "dec": dec + north / 3600}


def _codes(record: dict[str, str]) -> dict:
    mode, catalogue, programme = (record.get(k, "") for k in ("mode", "astcat", "prog"))
    programme = programme.removesuffix(".0")
    technique = spec.MODES.get(mode) or spec.MODES.get(mode.upper(), mode)
    selection = next(
        (record[k] for k in ("selast", "seldelay", "seldoppler") if k in record), "A"
    )
    if selection not in ("A", "a", "D", "d"):
        raise LineError(f"the selection is {selection!r:.20}, not A, a, D or d")
    return {
        "technique": "A"
        if mode == "PHO" and record.get("subfrm") == "B1950.0"
        else technique,
        "catalogue": spec.CATALOGUES.get(catalogue, catalogue),
        "programme": spec.PROGRAMMES.get(programme.zfill(2), programme)
        if programme
        else "",
        "used": selection in "Aa",
        "used_mag": record.get("selphot") in ("A", "a"),
        "superseded": "deprecated" in record,
        "discovery": record.get("disc") == "*",
    }


def _row(line: int, given: dict[str, str]) -> dict:
    record = {name: text for name, text in given.items() if text not in _BLANKS}
    if "obscenter" in record:
        raise LineError("an offset from another body is not supported")
    row = {"line": line, **date(record.get("obstime", "")), **_codes(record)}
    for field, column in _NUMBERS.items():
        if field in record:
            row[column] = number(record[field], field)
    row |= {column: record[k] for k, column in spec.TEXTS.items() if k in record}
    # A data frame turns whole numbers with gaps among them into floats.
    names = [
        _name(record[k].removesuffix(".0")) for k in ("permid", "provid") if k in record
    ]
    names += [record[k] for k in ("artsat", "trksub") if k in record]
    row["name"], row["designation"] = (*names, "", "")[:2]
    row["observer"] = station(record.get("stn") or record.get("rcv", ""))
    row["transmitter"] = station(record.get("trx", ""))
    if "rastar" in record and "ra" not in record:
        row |= _occulted(record)
    if record.keys() & {"sys", "pos1", "pos2", "pos3"}:
        row |= _observer(record)
    if "delay" in record:
        row["delay"] = _value(record, "delay") * 1e6
    if "com" in record:
        row["surface"] = _value(record, "com") == 0
    if "prectime" in record:
        row["precision_time"] = _value(record, "precTime") * 1e-6 * DAY_S
    if "precra" in record:
        cosine = math.cos(math.radians(row.get("dec", 0)))
        row["precision_ra"] = _value(record, "precRA") * 15 * cosine
    for column, text in row.items():
        limit = _LONGEST_REMARK if column == "remarks" else _LONGEST_TEXT
        if isinstance(text, str) and len(text) > limit:
            raise LineError(f"{column} is past the limit of {limit} characters")
    return row


def of_records(records: Iterable[Record], faults: Faults) -> Columns:
    """Return the observations in records whose fields have ADES's names."""
    rows = []
    for line, record in records:
        with faults.record(line):
            rows.append(_row(line, record))
    return checked([of_rows(rows)], faults)


def read(source: Source) -> Columns:
    """Read ADES as PSV, XML or CSV; see `read_observations`."""
    is_markup = source.head.lstrip().startswith("<")
    records = xml_records(source) if is_markup else delimited_records(source)
    return of_records(records, source.faults)


FORMAT = Format(("ades",), recognise, read, (".psv",), write, tabulated)
