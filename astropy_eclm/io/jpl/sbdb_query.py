"""The results of JPL's Small-Body Database Query, whose columns the user picks."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from astropy.table import MaskedColumn, Table

from ...orbits.designations import Identity, parse_name
from ..faults import Faults
from ..spreadsheet.sheet import LONGEST_NAME, Sheet
from .bodies import COMET_LAW, name_columns, solar_gm

#: With one of these, a table of elements is JPL's, and so in TDB.
OWN_FIELDS = {"full_name", "pdes", "spkid"}
# These repeat the elements or the epoch, and would go stale beside them.
_DERIVED = ("n", "per", "per_y", "epoch", "epoch_mjd", "epoch_cal", "tp_cal")


def warn_if_rounded(sizes: Any, line: int | None, faults: Faults) -> None:
    """Warn if every a or q has four digits at most, as JPL gives them by default."""
    sizes = [x for x in sizes[:1000] if np.isfinite(x)]
    if sizes and all(float(f"{x:.4g}") == x for x in sizes):
        faults.note(
            line,
            "the elements have so few digits that positions may be wrong by 100,000 km "
            "or more; ask JPL for full precision (full-prec=1)",
        )


def _bodies(sheet: Sheet) -> list[Identity]:
    """Return each row's names, from whichever fields there are."""
    blank = [""] * len(sheet.lines)
    keys = "full_name", "pdes", "name", "prefix"
    fields = {key: sheet.take(key) or blank for key in keys}
    best = sheet.headings[sheet.found["name"][0]] if "name" in sheet.found else ""
    if not best:
        raise sheet.faults.error(sheet.line, "there is no column 'full_name' or 'pdes'")
    fields["spkid"] = sheet.take("spkid") or blank
    fields[best if best in fields else "full_name"] = sheet.columns["name"].tolist()
    ids = [int(x) if x.isdecimal() and len(x) < 10 else 0 for x in fields["spkid"]]
    if any(ids):
        sheet.columns["spkid"] = MaskedColumn(ids, mask=np.equal(ids, 0))
    bodies = []
    rows = zip(*(fields[key] for key in keys), ids, strict=True)
    for full, short, name, prefix, code in rows:
        if full:
            bodies.append(parse_name(full[:LONGEST_NAME]))
            continue
        short = f"{prefix}/{short}" if prefix and " " in short else short
        unnamed = f"SPK-ID {code}" if code else f"orbit{len(bodies)}"
        body = parse_name((short or name)[:LONGEST_NAME] or unnamed)
        bodies.append(body._replace(proper_name=name[:LONGEST_NAME]) if name else body)
    return bodies


def _add_laws(sheet: Sheet, bodies: list[Identity]) -> None:
    """Give comets the law of ice; asteroids keep 1/r^2, with which JPL fits them."""
    terms = [sheet.columns[k] for k in ("A1", "A2", "A3") if k in sheet.columns]
    if not (pushed := np.any(np.nan_to_num(terms), axis=0)).any():
        return
    comets = pushed & np.array([body.is_comet for body in bodies])
    for key, value in COMET_LAW.items() if comets.any() else ():
        sheet.columns.setdefault(key, np.where(comets, value, np.nan))
    sheet.faults.note(
        sheet.line,
        "a query does not give the law g(r) of A1, A2 and A3; that of water ice is "
        "taken for comets and 1/r^2 for asteroids, which is right for all but a few",
    )


def read_query(
    fields: list[str],
    line: int | None,
    records: Iterable[tuple[int, Sequence[str]]],
    faults: Faults,
    epoch: Any,
) -> Table:
    """Return the orbits in the records of a query."""
    sheet = Sheet(fields, line, records, faults, scale="tdb", jpl=True)
    bodies = _bodies(sheet)
    names, columns = name_columns(bodies)
    sheet.columns |= columns
    for key in _DERIVED:
        sheet.take(key)
        sheet.take(key.replace("_", "."))
    if (solutions := sheet.take("orbit_id")) is not None:  # "48" or "JPL 53"
        sheet.columns["orbit_id"] = np.array([x[:40] for x in solutions], dtype=str)
    _add_laws(sheet, bodies)
    table = sheet.orbits(names, epoch, solar_gm())
    warn_if_rounded(sheet.columns.get("a", sheet.columns.get("q", ())), line, faults)
    return table
