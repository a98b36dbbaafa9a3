"""Observations in a user's own table, or as astroquery and the MPC's API give them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from astropy import units as u

from ...orbits.designations import parse_name
from ...tables import cells, json_text
from ...tables.containers import Sheet, in_memory, sheet_of, sheet_of_json
from ...tables.faults import Faults
from ...tables.reader import TIME_SCALE, Rows, read_rows, times_of
from ...tables.schema import Field, Schema
from ...tables.source import Source
from ..stars import IDLE_WORDS, POSITION
from . import ades, obs80
from .ades_records import records_of_sheets
from .records import checked, set_aside, station
from .table import FLAGS, TEXTS, UNITS, Columns

_TRUTHS = {"true": "true", "1": "true", "false": "false", "0": "false"}
SCHEMA = Schema(
    {
        **{key: Field("number", key, u.Unit(unit)) for key, unit in UNITS.items()},
        **{key: Field("text", key) for key in TEXTS},
        **{key: Field("label", key, labels=_TRUTHS) for key in FLAGS},
        **POSITION,
        "name": Field("text", "name", None, "object target target_name body number id"),
        "designation": Field("text", "designation desig"),
        "observer": Field("text", "observer observatory site stn obs_code mpc_code"),
        "time": Field("date", "time date datetime epoch", labels={"": "text"}),
        "time_scale": TIME_SCALE,
        "mag": Field("number", "mag magnitude", u.mag),
        "remarks": Field("unparsed", "remarks"),
    },
    lambda keys: {"time", "observer"} <= keys,
    idle=IDLE_WORDS,
    time="time",
)

# The keys under which the MPC's services give a record in 80 columns.
_RECORD_KEYS = "obs80", "original_record", "obs"
_ASTROQUERY_NAMES = {
    "note2": "technique",
    "catalog": "catalogue",
    "discovery": "starred",
}


def _add_astroquerys_columns(rows: Rows) -> None:
    """Complete the table of astroquery's MPC.get_observations."""
    c, blank = rows.values, [""] * len(rows)
    notes = np.array(rows.take("note1") or blank, dtype=str)
    c["note"] = np.where(np.char.isalpha(notes), notes, "")
    c["programme"] = np.where(np.char.isalpha(notes), "", notes)
    c["discovery"] = np.array(rows.take("starred") or blank, dtype=str) == "*"
    if kinds := rows.take("comettype"):
        c["band"] = np.array(rows.take("phottype") or blank, dtype=str)
        for key, form in ("name", "{0}{1}"), ("designation", "{1}/{0}"):
            pairs = zip(c.get(key, blank), kinds, strict=True)
            c[key] = np.array(
                [form.format(*x) if x[0] else "" for x in pairs], dtype=str
            )


def _of_own_table(
    sheets: Iterable[Sheet], faults: Faults, of_astroquery: bool
) -> Columns:
    rows = read_rows(sheets, SCHEMA, faults, "utc")
    if absent := [key for key in ("time", "observer") if key not in rows.values]:
        cause = f"a table of observations needs the column {absent[0]!r}"
        raise faults.error(rows.sheet.heading_line, cause)
    for key in rows.values.keys() & set(FLAGS):
        words = rows.values[key]
        rows.values[key] = np.where(words == "", key == "used", words == "true")
    if of_astroquery:
        _add_astroquerys_columns(rows)
    if "remarks" in rows.meanings:
        remarks = rows.take(rows.meanings["remarks"].heading) or [""] * len(rows)
        rows.values["remarks"] = np.array(remarks, dtype=str)
    undated = ~(np.abs(cells.mjd_of(rows.values["time"])) < 1e6)
    rows = rows[faults.reject_rows([(undated, "the time is missing")], rows.lines)]
    time = times_of(rows.values.pop("time"), "utc", "utc")
    c = Columns(line=rows.lines, jd1=time.jd1, jd2=time.jd2, **rows.values)
    names = np.where(c["name"] == "", c["designation"], c["name"]).tolist()
    spelled = {text: parse_name(text).name for text in set(names)}
    c["name"] = np.array([spelled[text] for text in names], dtype=str)
    for key in "observer", "transmitter":
        c[key] = np.array([station(code) for code in c[key].tolist()], dtype=str)
    if of_astroquery:
        cause = (
            "astroquery leaves out the position of a satellite or a roving observer "
            "unless it is given get_mpcformat=True"
        )
        set_aside(c, np.isin(c["technique"], ("S", "V")), faults, cause)
    return checked([c], faults)


def of_sheets(sheets: Iterable[Sheet], faults: Faults) -> Columns:
    """Read a table that has ADES's names, the MPC's records, or names like ours."""
    sheets = list(sheets)
    names = {name.lower(): name for name in sheets[0].names}
    if "obstime" in names and names.keys() & {"stn", "rcv"}:
        return ades.of_records(records_of_sheets(sheets), faults)
    key = next((names[key] for key in _RECORD_KEYS if key in names), None)
    if key and "ra" not in names:
        texts = ((sheet.lines.tolist(), sheet.texts(key)) for sheet in sheets)
        lines = [line for pair in texts for line in zip(*pair, strict=True)]
        return obs80.of_lines(lines, faults)
    if of_astroquery := {"note2", "observatory"} <= names.keys():
        sheets = [sheet.renamed(_ASTROQUERY_NAMES) for sheet in sheets]
    return _of_own_table(sheets, faults, of_astroquery)


def is_mpc_reply(value: Any) -> bool:
    """Tell whether a value is a reply of the MPC's observations API."""
    forms = {"ADES_DF", "XML", "OBS80", "OBS_DF"}
    return isinstance(value, dict) and not forms.isdisjoint(value)


def of_mpc_reply(reply: dict, faults: Faults) -> Columns:
    """Return the observations in a reply, from the fullest of the forms that it has."""
    key = next((k for k in ("ADES_DF", "XML", "OBS80", "OBS_DF") if reply.get(k)), None)
    if key is None:
        raise faults.error(None, "the MPC's reply holds no observations")
    faults.file += f" (its {key})"
    if isinstance(content := reply[key], str):
        source = Source.of_text(content, faults)
        return ades.read(source) if key == "XML" else obs80.read(source)
    if (table := in_memory(content)) is None:
        raise faults.error(None, "it is neither text nor a list of records")
    return of_sheets([sheet_of(table, faults)], faults)


def of_json(file: Source) -> Columns:
    """Read a saved reply of the MPC's observations API, or a JSON list of records."""
    records = list(json_text.records(file))
    replies = [value for _, value in records if is_mpc_reply(value)]
    if replies[1:]:
        raise file.faults.error(None, "it holds several replies; save each apart")
    if replies:
        return of_mpc_reply(replies[0], file.faults)
    return of_sheets([sheet_of_json(records, file.faults)], file.faults)
