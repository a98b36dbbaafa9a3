"""Whole catalogues of orbits from the Minor Planet Center and AstDyS."""

import contextlib
import datetime as dt
import sys
import time
import warnings
from pathlib import Path
from typing import Literal

from astropy import units as u
from astropy.table import Table

from ..constants import DAY_S
from ..errors import EclmWarning, InputError
from ..io.orbit_files import read_orbits
from ..tables.faults import FileError
from ..utils.network import ServiceError
from ._downloads import AbsentError, address, cached, fresh, reads_cache
from ._service import timeout_s

__all__ = ["query_catalogue"]

_MPC, _ASTDYS = "https://www.minorplanetcenter.net", "https://newton.spacedys.com"
#: For each catalogue its server, and its path on that.
CATALOGUES = {
    "mpcorb": (_MPC, "/iau/MPCORB/MPCORB.DAT.gz"),
    "cometels": (_MPC, "/iau/MPCORB/CometEls.txt"),
    "astdys": (_ASTDYS, "/~astdys2/catalogs/allnum.cat"),
    "astdys_multi": (_ASTDYS, "/~astdys2/catalogs/ufitobs.cat"),
    "astdys_single": (_ASTDYS, "/~astdys2/catalogs/singopp.cat"),
}
#: An older cached file draws a warning.
STALE_DAYS = 30
# Real catalogues have a few unusable rows in a million, and never halve.
_MOST_BAD, _LEAST_SIZE = 0.05, 0.5


def _whole(path: Path, url: str) -> Table:
    """Return a file's orbits, or raise unless it can pass for a whole catalogue."""
    try:
        with path.open("rb", buffering=0) as file:
            file.name = url  # for messages
            table = read_orbits(file, skip_bad=True)
    except FileError as error:
        raise ServiceError(f"the reply is not a valid catalogue: {error}") from error
    bad = table.meta.get("skipped", [])
    if not len(table) or len(bad) > _MOST_BAD * len(table):
        raise ServiceError(
            f"{url} is not a valid catalogue: it has {len(table)} orbits and "
            f"{len(bad)} bad records" + "".join(f", such as {x}" for x in bad[:1])
        )
    return table


def _check_size(path: Path, old: Path | None, url: str) -> None:
    """Refuse a file that the server cut at the end of a line, where that shows."""
    if old and (size := path.stat().st_size) < _LEAST_SIZE * old.stat().st_size:
        raise ServiceError(
            f"{url} has only {size:,} bytes, and the cached file, which was kept, "
            f"{old.stat().st_size:,}; if that is right, remove the old one with "
            "astropy.utils.data.clear_download_cache(url)"
        )


def _dated(table: Table, url: str, stamp: float, show: bool) -> Table:
    days = max(time.time() - stamp, 0) / DAY_S
    when = dt.datetime.fromtimestamp(stamp, dt.UTC).strftime("%Y-%m-%d %H:%M")
    table.meta.update(url=url, fetched=when, age_days=round(days, 3))
    text = f"{url} is from the cache, {days:.1f} days old (fetched {when} UTC)"
    if days > STALE_DAYS:
        remedy = "refresh it with cache='update' or --refresh"
        warnings.warn(f"{text}; {remedy}", EclmWarning, stacklevel=3)
    elif show:
        print(text, file=sys.stderr)
    return table


def query_catalogue(
    name: str = "mpcorb",
    *,
    cache: bool | Literal["update"] = True,
    timeout: float | u.Quantity = 30,
    server: str | None = None,
    progress: bool | None = None,
) -> Table:
    """Download a whole catalogue of orbits, or take it from astropy's download cache.

    Rows that cannot be used are left out with a warning, and listed in
    ``meta["skipped"]``. See :ref:`fetching`.

    Parameters
    ----------
    name : {"mpcorb", "cometels", "astdys", "astdys_multi", "astdys_single"}
        The MPC's asteroids or comets; AstDyS's numbered asteroids, or those without
        a number that were seen at several oppositions or at one.
    cache, timeout, server
        As for `query_orbit`. A broken download never replaces the cached file.
    progress : bool, optional
        Whether a bar shows the download; by default, in a terminal or a notebook.
        Unless it is False, a cached file's age is printed on standard error.

    Returns
    -------
    `~astropy.table.Table`
        An :ref:`orbit table <orbit-table>`. Its ``meta`` has ``url``, ``fetched``
        (UTC) and ``age_days``.

    Raises
    ------
    ServiceError
        If the server cannot be reached, or does not send the whole catalogue.

    Warns
    -----
    EclmWarning
        If the cached file is more than 30 days old.

    Examples
    --------
    >>> comets = query_catalogue("cometels")  # doctest: +REMOTE_DATA
    """
    if (name := str(name).lower()) not in CATALOGUES:
        known = ", ".join(CATALOGUES)
        raise InputError(f"unknown catalogue {name!r}; choose from {known}")
    default, place = CATALOGUES[name]
    url, seconds = address(server, default) + place, timeout_s(timeout)
    use_cache, old = reads_cache(cache), cached(url) if cache else None
    if old and use_cache:
        # Another program may have left a bad reply there.
        with contextlib.suppress(ServiceError):
            return _dated(
                _whole(old, url), url, old.stat().st_mtime, progress is not False
            )
        old = None

    def read(path: Path) -> Table:
        table = _whole(path, url)
        _check_size(path, old, url)
        return table

    try:
        table = fresh(url, read, bool(cache), seconds, progress)
    except AbsentError as error:
        raise ServiceError(str(error)) from None
    return _dated(table, url, time.time(), False)
