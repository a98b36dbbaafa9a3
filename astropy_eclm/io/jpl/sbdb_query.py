"""JPL's tables of many bodies: the SBDB's queries, and the ELEMENTS lists."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from astropy.table import MaskedColumn, Table

from ...orbits.designations import Identity, parse_name
from ...tables.containers import Sheet, sheets_in
from ...tables.faults import Faults
from ...tables.reader import LONGEST_NAME, Rows, read_rows
from ...tables.source import Source
from ...utils.patterns import regex
from ..element_tables import FIELDS, NO_HEADING, element_schema, orbits_of_rows
from ..formats import Format
from .bodies import COMET_LAW, name_columns, solar_gm

#: With one of these, a table of elements is JPL's, and so in TDB.
OWN_FIELDS = {"full_name", "pdes", "spkid"}
# These repeat the elements or the epoch, and would go stale beside them.
_DERIVED = ("n", "per", "per_y", "epoch", "epoch_mjd", "epoch_cal", "tp_cal")
_LIST_HEADING = regex(r"\s*(Num +Name|Designation) +Epoch +[aq] +e +i +w +Node .*\n *-")

_EPOCH, _PERIHELION = FIELDS["epoch"], FIELDS["perihelion_time"]
QUERY_SCHEMA = element_schema(
    epoch=_EPOCH._replace(labels={"cal": "jpl"}),
    perihelion_time=_PERIHELION._replace(labels={"": "jd", "cal": "jpl"}),
)
_LIST_SCHEMA = element_schema(
    name=FIELDS["name"]._replace(spellings="num_name name designation"),
    epoch=_EPOCH._replace(labels={"": "mjd"}),
    perihelion_time=_PERIHELION._replace(labels={"": "jpl"}),
)


def warn_if_rounded(sizes: Any, line: int | None, faults: Faults) -> None:
    """Warn if every a or q has four digits at most, as JPL gives them by default."""
    sizes = [x for x in sizes[:1000] if np.isfinite(x)]
    if sizes and all(float(f"{x:.4g}") == x for x in sizes):
        faults.note(
            line,
            "the elements have so few digits that positions may be wrong by 100,000 km "
            "or more; ask JPL for full precision (full-prec=1)",
        )


def _bodies(rows: Rows, faults: Faults) -> list[Identity]:
    """Return each row's names, from whichever fields there are."""
    if "name" not in rows.values:
        cause = "there is no column 'full_name' or 'pdes'"
        raise faults.error(rows.sheet.heading_line, cause)
    keys = "full_name", "pdes", "name", "prefix", "spkid"
    fields = {key: rows.take(key) or [""] * len(rows) for key in keys}
    best = rows.meanings["name"].heading
    fields[best if best in fields else "full_name"] = rows.values["name"].tolist()
    ids = [int(x) if x.isdecimal() and len(x) < 10 else 0 for x in fields["spkid"]]
    if any(ids):
        rows.values["spkid"] = MaskedColumn(ids, mask=np.equal(ids, 0))
    bodies = []
    for full, short, name, prefix, _, code in zip(*fields.values(), ids, strict=True):
        if full:
            bodies.append(parse_name(full[:LONGEST_NAME]))
            continue
        short = f"{prefix}/{short}" if prefix and " " in short else short
        unnamed = f"SPK-ID {code}" if code else f"orbit{len(bodies)}"
        body = parse_name((short or name)[:LONGEST_NAME] or unnamed)
        bodies.append(body._replace(proper_name=name[:LONGEST_NAME]) if name else body)
    return bodies


def _add_laws(rows: Rows, bodies: list[Identity], faults: Faults) -> None:
    """Give comets the law of ice; asteroids keep 1/r^2, with which JPL fits them."""
    terms = [rows.values[k] for k in ("A1", "A2", "A3") if k in rows.values]
    if not (pushed := np.any(np.nan_to_num(terms), axis=0)).any():
        return
    comets = pushed & np.array([body.is_comet for body in bodies])
    for key, value in COMET_LAW.items() if comets.any() else ():
        rows.values.setdefault(key, np.where(comets, value, np.nan))
    faults.note(
        rows.sheet.heading_line,
        "a query does not give the law g(r) of A1, A2 and A3; that of water ice is "
        "taken for comets and 1/r^2 for asteroids, which is right for all but a few",
    )


def set_names(rows: Rows, bodies: Iterable[Identity]) -> None:
    """Give rows the columns that hold a body's names."""
    names, columns = name_columns(bodies)
    rows.values |= {"name": names} | columns


def read_query(sheets: Iterable[Sheet], faults: Faults, epoch: Any) -> Table:
    """Return the orbits in the results of a query."""
    rows = read_rows(sheets, QUERY_SCHEMA, faults, "tdb")
    bodies = _bodies(rows, faults)
    set_names(rows, bodies)
    for key in _DERIVED:
        rows.take(key)
        rows.take(key.replace("_", "."))
    if (solutions := rows.take("orbit_id")) is not None:  # "48" or "JPL 53"
        rows.values["orbit_id"] = np.array([x[:40] for x in solutions], dtype=str)
    _add_laws(rows, bodies, faults)
    table = orbits_of_rows(rows, faults, epoch=epoch, scale="tdb", gm=solar_gm())
    sizes = rows.values.get("a", rows.values.get("q", ()))
    warn_if_rounded(sizes, rows.sheet.heading_line, faults)
    return table


def read_list(file: Source) -> Table:
    """Read one of JPL's lists ELEMENTS.NUMBR, ELEMENTS.UNNUM and ELEMENTS.COMET.

    ``skip_bad=True`` leaves out and reports the rows that cannot be used. See
    `astropy_eclm.read_orbits`.
    """
    sheets = sheets_in(file, _LIST_SCHEMA, NO_HEADING)
    rows = read_rows(sheets, _LIST_SCHEMA, file.faults, "tdb")
    numbers = rows.take("Num") or [""] * len(rows)
    names = zip(numbers, rows.values.get("name", numbers), strict=True)
    set_names(rows, (parse_name(f"{number} {name}") for number, name in names))
    if (solutions := rows.take("Ref")) is not None:
        rows.values["orbit_id"] = np.array(solutions, dtype=str)
    return orbits_of_rows(rows, file.faults, scale="tdb")


# It has no name in astropy's registry, since astropy reads these files as plain tables.
LIST_FORMAT = Format((), lambda head: bool(_LIST_HEADING.match(head)), read_list)
