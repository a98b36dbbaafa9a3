"""The epoch of a record, in each of its forms and time scales."""

import re
from decimal import Decimal

from astropy import units as u
from astropy.time import Time

from ...constants import DAY_S, MJD_ZERO_JD
from ...tables.faults import LineError
from ...times import any_year, mjd_tt
from ...utils.patterns import regex
from .fields import split_numbers
from .spec import FARTHEST_MJD

_SCALES = {"TDT": "tt", "ET": "tt", "GPS": "tai"}
_SCALES |= {name.upper(): name for name in ("tt", "tdb", "utc", "tai", "ut1")}
_GPS_BEHIND_TAI = 19 * u.s

_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"
_DATE = regex(
    r"(\d{4})[/-](\d\d?|[A-Z]{3})[/-](\d\d?)\s+(\d\d?):(\d\d?):(\d\d?(?:\.\d*)?)",
    re.ASCII,
)


def _calendar(text: str, scale: str) -> Time:
    try:
        if not (match := _DATE.fullmatch(text)):
            raise ValueError
        year, month, day, hour, minute, second = match.groups()
        number = int(month) if month.isdigit() else _MONTHS.split().index(month) + 1
        if float(second) >= (61 if scale == "utc" else 60):
            raise ValueError
        parts = year, number, day, hour, minute
        keys = "year", "month", "day", "hour", "minute"
        date = dict(zip(keys, map(int, parts), strict=True))
        with any_year():
            return Time(date | {"second": float(second)}, format="ymdhms", scale=scale)
    except ValueError:
        raise LineError(
            f"{text!r:.60} is not a date of the form 2025/11/21 00:00:00.0"
        ) from None


def check_mjd(mjd: float, form: str = "MJD") -> None:
    """Raise unless a number can be an epoch."""
    if abs(mjd) > FARTHEST_MJD:
        other = "a Julian date" if form == "MJD" else "an MJD"
        raise LineError(f"the epoch is too far off to be {form}; is it {other}?")


def parse_epoch(form: str, text: str) -> tuple[float, str]:
    """Return the MJD of an epoch and its scale, which is TT unless the file has TDB."""
    match = re.fullmatch(r"(.*?)[\s,]*([A-Z]{2,3}|UT1)", text.strip().upper())
    if not match or match[2] not in _SCALES:
        raise LineError(
            f"the epoch must end in its time scale, one of {', '.join(_SCALES)}; "
            "is the line cut off?"
        )
    text, label = match.groups()
    scale, seconds = _SCALES[label], 0.0
    if form == "CAL":
        time = _calendar(text, scale)
    else:
        fields = split_numbers(text)
        if not (len(fields) == 1 or (len(fields) == 2 and "." not in fields[0])):
            raise LineError(f"{form} takes a date, or a whole day and then seconds")
        zero = MJD_ZERO_JD if form == "JD" else 0.0
        check_mjd(float(fields[0]) - zero, form)
        # A Julian date has more digits than a float can keep.
        mjd = float(
            Decimal(fields[0]) - Decimal(zero)
            if zero and "e" not in fields[0]
            else float(fields[0]) - zero
        )
        seconds = float(fields[1]) if len(fields) == 2 else 0.0
        if not 0 <= seconds <= DAY_S + 1:
            raise LineError(f"{seconds} is not a number of seconds within a day")
        if scale in ("tt", "tdb"):
            return mjd + seconds / DAY_S, scale
        time = Time(mjd, format="mjd", scale=scale)
    if scale in ("tt", "tdb"):
        return float(time.mjd), scale
    try:
        mjd = float(mjd_tt(time + _GPS_BEHIND_TAI if label == "GPS" else time))
    except (ValueError, IndexError) as error:
        raise LineError(f"this {label} cannot be converted to TT: {error}") from error
    return mjd + seconds / DAY_S, "tt"
