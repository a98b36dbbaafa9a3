"""One solution in the MPC's mpc_orb JSON, with its covariance."""

import math
from typing import Any

import numpy as np
from astropy.time import Time

from ...constants import MJD_ZERO_JD
from ...orbits.columns import COMET_G
from ...orbits.designations import identify
from ...tables.faults import Faults, LineError
from ...times import mjd_tt
from ..oef.matrices import impossible, symmetric
from ..oef.spec import COMET_LAW, FARTHEST_MJD, STRONGEST_COMET
from .json_values import detail, inner, optional, required, word
from .tabulate import K1_PER_SLOPE, NO_MAGNITUDE

#: The blocks that are read, in order of preference. KEP is not: in the MPC's own
#: example it is 62 million km from these.
BLOCKS = {
    "CAR": ("x", "y", "z", "vx", "vy", "vz"),
    "COM": ("q", "e", "i", "node", "argperi", "peri_time"),
}
# A coefficient's column, and its unit in that of the column.
_TERMS = {
    "yarkovsky": ("A2", 1e-10),
    "yarkovski": ("A2", 1e-10),
    "srp": ("AMRAT", 1e-3),
}
_COMET_TERMS = {name: (name, 1.0) for name in ("A1", "A2", "A3", "DT")}
_MOST_COEFFICIENTS = 10


def _names(record: dict, row: dict) -> bool:
    """Fill in the names, and tell whether they are a comet's."""
    data = inner(record, "designation_data")
    designation = word(data, "unpacked_primary_provisional_designation") or word(
        data, "packed_primary_provisional_designation"
    )
    name = word(data, "permid") or designation or word(data, "orbfit_name")
    found = identify(name, designation, word(data, "name") or word(data, "iau_name"))
    row["name"], row["designation"] = found.name, found.designation
    row["proper_name"] = "" if found.proper_name == found.name else found.proper_name
    return found.is_comet


def _epoch(record: dict) -> tuple[float, float]:
    """Return the epoch as an MJD in its own scale, and what to add to have TT."""
    data = inner(record, "epoch_data")
    form, scale = word(data, "timeform").upper(), word(data, "timesystem").upper()
    mjd = required(data, "epoch") - MJD_ZERO_JD * (form == "JD")
    if form not in ("MJD", "JD") or abs(mjd) > FARTHEST_MJD:
        raise LineError(f"the epoch does not fit its timeform {form!r} (MJD or JD)")
    if scale not in ("TDT", "TT", "TDB"):
        raise LineError(f"the timesystem is {scale!r}, and not TDT, TT or TDB")
    if scale != "TDB":
        return mjd, 0.0
    return mjd, float(mjd_tt(Time(mjd, format="mjd", scale="tdb"))) - mjd


def _coefficients(block: dict, code: str) -> dict[str, float]:
    names = [str(name) for name in inner(block, "coefficient_names", list)]
    values = inner(block, "coefficient_values", list)
    if not len(set(names)) == len(names) == len(values) <= _MOST_COEFFICIENTS:
        raise LineError(f"{code}'s coefficient_names do not match its values")
    given = dict(zip(names, values, strict=True))
    extra = [name for name in names if name not in BLOCKS[code]]
    return dict.fromkeys(names, 0.0) | {
        name: required(given, name) for name in (*BLOCKS[code], *extra)
    }


def _terms(
    record: dict, given: dict[str, float], row: dict, notes: list[str]
) -> dict[str, tuple[str, float]]:
    """Fill in the non-gravitational terms; return each one's column and unit."""
    flags = inner(record, "non_grav_booleans")
    model = inner(flags, "non_grav_model")
    by_water = bool(model.get("marsden") or model.get("yc"))
    known = _TERMS | _COMET_TERMS if by_water else _TERMS
    terms = {name: known[name] for name in given if name in known}
    if left := [name for name in given if name not in known]:
        notes.append(f"the terms {left!a:.60} are not modelled, and are left out")
    elif flags.get("non_gravs") and not given:
        notes.append("it was fitted with non-gravitational terms that are not given")
    for name, (column, unit) in terms.items():
        if column in row or (by_water and name.startswith("yark")):
            raise LineError(f"{name} cannot be combined with the other terms")
        row[column] = given[name] * unit
        if name in ("A1", "A2", "A3") and abs(given[name]) > STRONGEST_COMET:
            raise LineError(f"{name} is too large for au/d2, so its unit is uncertain")
    if by_water and terms:
        row |= COMET_LAW
    return terms


def _covariance(
    block: dict, names: list[str], units: dict[str, float], notes: list[str]
) -> np.ndarray | None:
    """Return the matrix of the coefficients in ``units``, in their order."""
    entries = inner(block, "covariance")
    places = zip(*np.triu_indices(len(names)), strict=True)
    triangle = np.array([[optional(entries, f"cov{j}{k}") for j, k in places]])
    if not np.nan_to_num(triangle).any():
        return None
    matrix = symmetric(triangle, len(names))
    with np.errstate(over="ignore"):
        if np.isnan(matrix).any() or impossible(matrix)[0]:
            notes.append("the covariance is incomplete or impossible, and is left out")
            return None
    order, scale = [names.index(name) for name in units], list(units.values())
    return matrix[0][np.ix_(order, order)] * np.outer(scale, scale)


def _descriptions(record: dict, is_comet: bool) -> dict[str, Any]:
    light, fit = inner(record, "magnitude_data"), inner(record, "orbit_fit_statistics")
    h, g, quality = optional(light, "H"), optional(light, "G"), optional(fit, "U_param")
    if h == g == 0 or abs(h) >= NO_MAGNITUDE or h == -9.99:  # all stand for unknown
        h = g = math.nan
    by_comet_law = is_comet and g >= COMET_G
    return {
        **({"M1": h, "K1": K1_PER_SLOPE * g} if by_comet_law else {"H": h, "G": g}),
        "U": str(min(int(quality), 9)) if quality >= 0 else "",
        "observations": optional(fit, "nobs_total"),
        "oppositions": optional(fit, "nopp"),
        "arc": detail(fit, "arc_length_total"),
        "residual_rms": optional(fit, "not_normalized_RMS"),
    }


def fill(record: dict, row: dict, faults: Faults) -> str:
    """Put a solution's values in a row, and return the code of its elements."""
    is_comet = _names(record, row)
    plane = word(inner(record, "system_data"), "refsys")
    if plane.lower() not in ("", "ecliptic"):
        raise LineError(f"refsys is {plane!r}; only 'Ecliptic' is read")
    code = next((k for k in BLOCKS if inner(record, k).get("coefficient_values")), None)
    if code is None:
        raise LineError("neither CAR nor COM has coefficient_values")
    given = _coefficients(record[code], code)
    names, notes = list(given), list[str]()
    mjd, to_tt = _epoch(record)
    row["mjd"], row["elements"] = mjd + to_tt, [given.pop(k) for k in BLOCKS[code]]
    if code == "COM":
        in_jd = row["elements"][5] > 2 * FARTHEST_MJD
        in_jd &= word(record["epoch_data"], "timeform").upper() == "JD"
        row["elements"][5] += to_tt - MJD_ZERO_JD * in_jd
    row |= _descriptions(record, is_comet)
    terms = _terms(record, given, row, notes)
    units = dict.fromkeys(BLOCKS[code], 1.0) | {k: v[1] for k, v in terms.items()}
    if (matrix := _covariance(record[code], names, units, notes)) is not None:
        if terms:
            row["fitted"] = ",".join(column for column, _ in terms.values())
        row["covariance"] = matrix
    for note in notes:
        faults.note(row["line"], f"{row['name']}: {note}")
    return code
