"""When bodies can be observed from a site, night by night."""

import datetime as dt
import functools
from concurrent.futures import Executor
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Table

from ..dynamics.integration import joined_impacts
from ..dynamics.model import get_model
from ..dynamics.particles import Particles
from ..earth.parameters import utc_time
from ..errors import InputError
from ..observers.ephemerides import identity_columns, warn_of_ended
from ..observers.photometry import magnitude_laws
from ..orbits import unpack
from ..orbits.columns import make_column
from ..tables.arrays import text
from ..tables.columns import VISIBILITY, values_in
from ..times.zones import in_zone
from ..utils.arguments import as_altitude, as_number
from ..utils.parallel import map_chunks, require_memory
from .diurnal import least
from .nights import HORIZON_DEG, Nights
from .visibility_block import SEEN, TIMES, Limits, observe_nights

# A smaller block would spend its time in the root finder's bookkeeping.
_PATHS_AT_ONCE, _ORBITS_AT_ONCE = 8192, 4096
_HOURS = "hours", "moonless_hours"


def visibility(
    orbits: Any,
    start: Any = "tonight",
    stop: Any = None,
    observer: Any = None,
    *,
    min_altitude: Any = 30.0,
    twilight: Any = "astronomical",
    horizon: Any = HORIZON_DEG,
    magnitude_limit: Any = None,
    min_hours: Any = None,
    timezone: str | dt.tzinfo | None = None,
    preset: str = "jpl",
    executor: Executor | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Table:
    """Find when bodies rise, transit and set, and how long they are high in darkness.

    A night runs from the site's mean solar noon to the next, and has the date of its
    evening. Altitudes are topocentric and without refraction. Angles may be
    quantities, or numbers of degrees.

    Parameters
    ----------
    orbits : `~astropy.table.Table` or `~astropy.table.Row`
        An orbit table.
    start : str, date or `~astropy.time.Time`
        The first night. A date, or a ``Time`` at exactly 0 h, means the night that
        begins on that evening at the site. Any other time, and ``"tonight"``, means the
        night in progress, or the coming one if the Sun has risen.
    stop : str, date, `~astropy.time.Time` or `~astropy.units.Quantity`, optional
        The last night, which is included, or its distance from the first, such as
        ``"+1yr"``. The default is the first night alone.
    observer : str or `~astropy.coordinates.EarthLocation`
        One site: an MPC code, a location or ``"longitude,latitude,height"``.
    min_altitude : angle
        The altitude above which ``hours`` count.
    twilight : {"astronomical", "nautical", "civil"} or angle
        It is dark while the Sun's centre is below this: -18°, -12°, -6° or as given.
    horizon : angle
        The altitude of rising and setting. The default, -34′, allows for refraction
        at a level horizon.
    magnitude_limit : float, optional
        Leave out rows with a fainter ``V``, which saves most of their time. Bodies
        whose magnitude is unknown stay.
    min_hours : float or `~astropy.units.Quantity`, optional
        Leave out rows with no more ``hours`` than this; 0 keeps what can be observed.
    timezone : str or `datetime.tzinfo`, optional
        Add each time as text in this zone, in a column that ends in ``_local``, and
        date the nights by the zone's calendar. See `local_time`.
    preset, executor, threads, progress, **settings
        As for `propagate`.

    Returns
    -------
    `~astropy.table.Table`
        A row for each body and ``night``, body by body: ``rise``, ``transit``, ``set``,
        ``hours``, ``moonless_hours``, ``first_time``, ``best_time``, ``last_time``,
        and at the best time ``altitude``, ``V``, the place and the Moon. Times are in
        UTC, and masked where there is none. See :ref:`visibility-columns`.

    Warns
    -----
    ImpactWarning
        If a body hits the Sun, a planet or the Moon. Its hours end up to 42 s before.

    Examples
    --------
    >>> import astropy_eclm as eclm
    >>> sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    >>> (row,) = eclm.visibility(sierks, "2025-11-27", observer="X05")
    >>> print(row["best_time"].iso[:16], f"{row['hours']:.1f} h, V={row['V']:.1f}")
    2025-11-28 05:08 4.5 h, V=17.9
    """
    model = get_model(preset, **settings)
    arrays = unpack(orbits)
    faintest = np.inf if magnitude_limit is None else magnitude_limit
    fewest_hours = -np.inf if min_hours is None else min_hours
    limits = Limits(
        as_altitude(min_altitude, "min_altitude"),
        as_number(faintest, "magnitude_limit", u.mag, allow_infinite=True),
        as_number(fewest_hours, "min_hours", u.hour, allow_infinite=True),
    )
    nights = Nights(start, stop, observer, twilight, horizon, timezone)
    advice = "ask for fewer orbits or nights, or set magnitude_limit"
    row_bytes = 900 + 1500 * (timezone is not None)
    if magnitude_limit is None:
        require_memory(float(row_bytes) * len(arrays) * len(nights), advice)
    particles = Particles.from_orbits(arrays, model)
    laws = magnitude_laws(arrays, np.arange(len(arrays)))
    size = min(max(1, _PATHS_AT_ONCE // len(nights)), _ORBITS_AT_ONCE)
    blocks = [slice(first, first + size) for first in range(0, len(particles), size)]
    results = map_chunks(
        functools.partial(observe_nights, nights=nights, limits=limits),
        [(particles[block], laws[:, block]) for block in blocks],
        executor=executor,
        threads=threads,
        progress=progress,
        label="Visibility",
    )
    parts = {name: [np.empty(0)] for name in (*TIMES, *_HOURS, *SEEN)}
    parts |= {name: [np.empty(0, dtype=np.intp)] for name in ("orbit", "day")}
    records, count = [], 0
    for block, (part, record) in zip(blocks, results, strict=True):
        part["orbit"] += block.start
        count += len(part["orbit"])
        require_memory(float(row_bytes) * count, advice)
        records.append(record)
        for name, values in part.items():
            parts[name].append(values)
    warn_of_ended(arrays)
    joined_impacts(records).warn_of_impacts(arrays.name)

    found: dict[str, np.ndarray] = {
        name: np.concatenate(parts.pop(name)) for name in list(parts)
    }
    rows, day = found["orbit"], found["day"]
    contents = {
        "name": make_column("name", arrays.name[rows]),
        "night": nights.dates[day],
        **{name: utc_time(found[name]) for name in TIMES},
        **{name: found[name] for name in _HOURS},
        "dark_hours": nights.hours()[0][day],
        **{name: found[name] for name in SEEN},
    }
    columns = VISIBILITY.columns(contents) | identity_columns(arrays.table, rows)
    meta = nights.describe() | {"min_altitude": limits.altitude_deg} | model.describe()
    return in_zone(Table(columns, meta=meta, copy=False), timezone, replace=False)


def bodies_of(table: Table) -> np.ndarray:
    """Check a result of `visibility`, and number the bodies of its rows from 0."""
    if not {"name", "night", "hours", "V"} <= set(getattr(table, "colnames", ())):
        raise InputError("expected a result of visibility, with night, hours and V")
    keys = [text(table[k]) for k in ("name", "orbit_row") if k in table.colnames]
    _, first, index = np.unique(
        np.rec.fromarrays(keys), return_index=True, return_inverse=True
    )
    return np.argsort(np.argsort(first))[index]


def best_nights(table: Table, *, moon: bool = True) -> Table:
    """Pick the night on which each body is best placed.

    That is the night that would give the best signal against the sky's noise: the
    body's brightness times the square root of its ``hours``. Without a magnitude it is
    the night with the most hours.

    Parameters
    ----------
    table : `~astropy.table.Table`
        A result of `visibility`.
    moon : bool
        Count hours with the Moon up for less: by a rule of thumb, the sky is then
        1 + 20 k³ times as bright, where k is the lit fraction.

    Returns
    -------
    `~astropy.table.Table`
        One of its rows for each body that can be observed on any night.

    Examples
    --------
    >>> import astropy_eclm as eclm
    >>> sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    >>> year = eclm.visibility(sierks, "2025-07-01", "+1yr", "X05")
    >>> print(eclm.best_nights(year)["night"][0])
    2025-12-13
    """
    body = bodies_of(table)
    hours, V = values_in(table, "hours", u.hour), values_in(table, "V", u.mag)
    rows = np.flatnonzero(hours > 0)
    if moon and {"moonless_hours", "moon_illumination"} <= set(table.colnames):
        dark = values_in(table, "moonless_hours", u.hour)
        glare = 1 + 20 * values_in(table, "moon_illumination", None) ** 3
        hours = dark + (hours - dark) / glare
    merit = np.nan_to_num(V[rows], nan=99.0) - 1.25 * np.log10(hours[rows])
    return table[rows[least(body[rows], merit)]]
