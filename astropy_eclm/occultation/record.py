"""What an event records so that its row alone gives its path.

That is its force model as text, and a checksum. An edited ``diameter`` and an edited
``duration`` leave the same contradiction in a row; the checksum tells them apart.
"""

import dataclasses
import string
import zlib

import numpy as np
from astropy.table import Table

from ..dynamics import PRESETS, Model, get_model
from ..errors import InputError
from ..orbits import NONGRAV_COLUMNS
from ..orbits.columns import numbers
from ..planets import BODIES
from ..tables.arrays import text
from ..tables.columns import EVENTS, values_in
from .columns import STATE

#: The columns from which a shadow is rebuilt, and those that only describe it.
GEOMETRY = ("ra", "dec", "ra_rate", "dec_rate", "state_mjd", *STATE)
DERIVED = ("distance", "separation", "miss_distance", "position_angle", "velocity")

# Each group has two letters of the checksum. Stored tables depend on this order.
_GROUPS = {
    "geometry": (*GEOMETRY, "light_bending"),
    "derived": DERIVED,
    "force_model": ("force_model", *NONGRAV_COLUMNS),
    **{
        name: (name,)
        for name in (
            *("diameter", "albedo", "duration"),
            *("sigma_path", "sigma_path_orbit", "sigma_path_star"),
            *("star_magnitude", "V", "magnitude_drop"),
        )
    },
}
_PAIRS = np.array([a + b for a in string.ascii_letters for b in string.ascii_letters])


def flags(table: Table, name: str) -> np.ndarray:
    """Return a column of truth values, however a file spelt them."""
    words = np.char.lower(text(table[name]))
    true = np.isin(words, ["true", "t", "1", "1.0"])
    if not (true | np.isin(words, ["false", "f", "0", "0.0"])).all():
        raise InputError(f"the column {name!r} must hold True or False")
    return true


def nongravitational(table: Table, name: str) -> np.ndarray:
    """Return one of the events' non-gravitational terms, or its default."""
    default = NONGRAV_COLUMNS[name]
    if name not in table.columns:
        return np.full(len(table), default)
    return np.nan_to_num(numbers(table[name], name, default), nan=default)


def _words(table: Table, name: str) -> list[str]:
    """Return a column with no more digits than a CSV file keeps of it."""
    if name in NONGRAV_COLUMNS:
        return [f"{value:.6g}" for value in nongravitational(table, name).tolist()]
    if name not in table.columns:
        return [""] * len(table)
    if name in ("force_model", "light_bending"):
        return text(
            table[name] if name == "force_model" else flags(table, name)
        ).tolist()
    spec = EVENTS[name].table_format or ".13g"
    return [format(x, spec) for x in values_in(table, name, EVENTS[name].unit).tolist()]


def checksums(table: Table) -> np.ndarray:
    """Return the checksum of each event."""
    sums = np.empty((len(table), len(_GROUPS)), dtype=np.int64)
    for k, names in enumerate(_GROUPS.values()):
        rows = zip(*(_words(table, name) for name in names), strict=True)
        sums[:, k] = [zlib.crc32(" ".join(row).encode()) for row in rows]
    return _PAIRS[sums % len(_PAIRS)].view(f"U{2 * len(_GROUPS)}")[:, 0]


def edited_groups(table: Table) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Tell which rows have a checksum, and in which of those each group was edited."""
    size = 2 * len(_GROUPS)
    stored = text(
        table["checksum"] if "checksum" in table.columns else [""] * len(table)
    )
    known = np.char.str_len(stored) == size
    old, new = (
        np.array(sums, f"U{size}").view("U2").reshape(len(table), len(_GROUPS))
        for sums in (stored, checksums(table))
    )
    return known, dict(zip(_GROUPS, (old != new).T & known, strict=True))


def model_text(model: Model) -> str:
    """Return a model as its preset and what differs, such as "fast relativity=True"."""
    usual, words = dataclasses.asdict(PRESETS[model.preset]), [model.preset]
    for name, value in dataclasses.asdict(model).items():
        if value != usual[name]:
            words.append(f"{name}={'+'.join(value) if name == 'planets' else value}")
    return " ".join(words)


def model_of(description: str) -> Model:
    """Return the model that `model_text` describes."""
    preset, *words = description.split()
    settings: dict = dict(word.partition("=")[::2] for word in words)
    try:
        for name, value in settings.items():
            if name == "planets":
                settings[name] = tuple(filter(None, value.split("+")))
            elif name == "tolerance":
                settings[name] = float(value)
            else:
                settings[name] = {"True": True, "False": False}.get(value, value)
        # The search has already warned of any setting that has no effect.
        return dataclasses.replace(get_model(preset), **settings)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"cannot use the force model '{description}': {error}"
        ) from error


def model_texts(table: Table) -> np.ndarray:
    """Return each event's model: its own, or else that of ``meta``, or the default."""
    meta = {str(key).lower(): str(value) for key, value in table.meta.items()}
    model = PRESETS.get(meta.get("preset", "")) or get_model()
    if meta.get("model", "").startswith("DE440: "):
        forces = meta["model"].removeprefix("DE440: ").split(", ")
        of_all_bodies = meta.get("relativ") == "all"
        model = dataclasses.replace(
            model,
            planets=tuple(body for body in BODIES[1:] if body in forces),
            asteroids="asteroids" in forces,
            relativity="all" if of_all_bodies else "relativity" in forces,
            oblateness="oblateness" in forces
            or ("horizons" if "oblateness as Horizons" in forces else False),
        )
    own = text(table.columns.get("force_model", [""] * len(table)))
    return np.where(np.char.strip(own) == "", model_text(model), own)
