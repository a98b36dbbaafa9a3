"""The MPC's JSON: its lists of minor planets and of comets, and mpc_orb solutions."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from astropy.table import Table

from ...constants import MJD_ZERO_JD
from ...tables import json_text
from ...tables.faults import Check, Faults, LineError
from ...tables.source import Source
from ...utils.patterns import regex
from ..parts import Columns
from . import mpc_orb
from .cometels import comet_names
from .dates import calendar_mjd, whole_day_mjd
from .json_values import detail, optional, required, word
from .tabulate import comets, minor_planets, solutions, tabulate

Row = dict[str, Any]

_BATCH = 10_000
_OPENING = regex(r"[\s\[]*\{")
_OWN_KEY = regex(
    r'"(Principal_desig|Year_of_perihelion|mpc_orb|coefficient_names|Peri)"\s*:'
)
_ANGLES = {"i": "i", "node": "Node", "peri": "Peri"}
_DETAILS = {"reference": "Ref", "computer": "Computer", "flags": "Hex_flags"}
_COUNTS = {"observations": "Num_obs", "oppositions": "Num_opps", "residual_rms": "rms"}
_DATE_PARTS = "year", "month", "day"


def recognise(head: str) -> bool:
    """Tell whether a text is JSON with the MPC's keys."""
    return bool(_OPENING.match(head) and _OWN_KEY.search(head))


def _minor_planet(record: dict, row: Row) -> None:
    designation, proper = word(record, "Principal_desig"), word(record, "Name")
    row["name"] = word(record, "Number").strip("()") or designation or proper
    row["designation"], row["proper_name"] = designation, proper
    row["mjd"] = required(record, "Epoch") - MJD_ZERO_JD
    for key in "e", "M":
        row[key] = required(record, key)
    for key in "a", "n", "H", "G":
        row[key] = optional(record, key)
    row["U"] = word(record, "U")
    for column, key in _COUNTS.items():
        row[column] = optional(record, key)
    for column, key in _DETAILS.items():
        row[column] = detail(record, key)
    days = detail(record, "Arc_length")
    row["arc"] = days + b" days" if days else detail(record, "Arc_years")
    codes = detail(record, "Perturbers"), detail(record, "Perturbers_2")
    row["perturbers"] = b" ".join(codes).strip()
    row["last_observation"] = detail(record, "Last_obs").replace(b"-", b"")


def _comet(record: dict, row: Row) -> None:
    number, kind = word(record, "Comet_num"), word(record, "Orbit_type")
    packed = f"{number and number.zfill(4):4}{kind:1}"
    packed += word(record, "Provisional_packed_desig").rjust(7)
    names = comet_names(packed, word(record, "Designation_and_name"))
    row["name"], row["designation"], row["proper_name"] = names
    row["T"] = [required(record, f"{k.title()}_of_perihelion") for k in _DATE_PARTS]
    row["mjd"] = [optional(record, f"Epoch_{k}") for k in _DATE_PARTS]
    row["q"], row["e"] = required(record, "Perihelion_dist"), required(record, "e")
    row["H"], row["slope"] = optional(record, "H"), optional(record, "G")
    row["reference"] = detail(record, "Ref")


def _fill(record: Any, row: Row, faults: Faults) -> str:
    """Put a record's values in a row, and return its kind."""
    if not isinstance(record, dict):
        raise LineError(f"expected an orbit as an object, not {record!r:.40}")
    if not record.keys().isdisjoint(mpc_orb.BLOCKS):
        kind = mpc_orb.fill(record, row, faults)
    else:
        is_comet = "Year_of_perihelion" in record or "Designation_and_name" in record
        kind = "comet" if is_comet else "minor planet"
        (_comet if is_comet else _minor_planet)(record, row)
        for column, key in _ANGLES.items():
            row[column] = required(record, key)
    if not row["name"]:
        raise LineError("there is neither a designation nor a name")
    return kind


def _records(source: Source) -> Iterator[tuple[int, Any]]:
    """Yield the records, with those in a reply of the MPC's service unwrapped."""
    in_reply = False
    for line, value in json_text.records(source):
        if in_reply and isinstance(value, int):  # its HTTP status
            continue
        in_reply = isinstance(value, dict) and "mpc_orb" in value
        found = value["mpc_orb"] if in_reply else [value]
        if not found:
            source.faults.reject(line, "the MPC's reply holds no orbit")
        else:
            yield from ((line, x) for x in (found if type(found) is list else [found]))


def _rows(source: Source) -> Iterator[tuple[tuple, Row]]:
    for line, record in _records(source):
        row: Row = {"line": line}
        try:
            kind = _fill(record, row, source.faults)
        except LineError as error:
            name = row.get("name")
            source.faults.reject(
                line, f"{name}: {error.cause}" if name else error.cause
            )
        else:
            yield (kind, row.get("fitted"), *row), row  # what a batch has in common


def _part(kind: str, rows: list[Row], faults: Faults) -> Columns:
    columns = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    if kind == "minor planet":
        mjd = columns["mjd"] < -1e6
        return minor_planets(columns, [(mjd, "Epoch is not a Julian date")], faults)
    if kind != "comet":
        return solutions(kind, columns, faults)
    given = ~np.isnan(columns["mjd"]).all(axis=1)
    columns["T"] = calendar_mjd(*columns["T"].T)
    columns["mjd"] = whole_day_mjd(*columns["mjd"].T)
    checks: list[Check] = [
        (given & np.isnan(columns["mjd"]), "the epoch is not a date")
    ]
    return comets(columns, checks, faults)


def read(source: Source) -> Table:
    """Read the MPC's JSON as an orbit table.

    That is a list such as mpcorb_extended.json or cometels.json, or solutions in the
    mpc_orb format, with their covariances and non-gravitational terms.
    ``skip_bad=True`` leaves out and reports the records that cannot be used. See
    `astropy_eclm.read_orbits`.
    """
    parts = []
    for (kind, *_), run in itertools.groupby(_rows(source), lambda item: item[0]):
        while rows := [row for _, row in itertools.islice(run, _BATCH)]:
            parts.append(_part(kind, rows, source.faults))
    return tabulate(parts, source.faults)
