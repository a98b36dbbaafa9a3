"""Files of observations in every format, told by content and read into one table."""

import warnings
from typing import Any

import numpy as np
from astropy.table import Table
from astropy.time import Time

from ...errors import EclmWarning, InputError
from ...orbits.designations import parse_name
from ...tables.containers import (
    in_memory,
    is_one_source,
    sheet_of,
    sheets_in,
    table_format,
)
from ...tables.faults import Faults, Losses, report
from ...tables.source import Source, opened
from ...times import in_scale
from ...utils.patterns import regex
from ..connect import register_formats
from ..formats import by_content, by_name, by_suffix
from ..saved_tables import table_in
from . import ades, in_tables, obs80, radar, rwo
from .records import tabulated
from .table import RADAR, Columns, unpack_observations

#: The first that recognises a file reads it.
FORMATS = ades.FORMAT, rwo.FORMAT, obs80.FORMAT, radar.FORMAT

_JSON = regex(r"[\s\[]*\{")
_UNKNOWN = (
    "it is not a known format. Observations are read from .rwo, 80 columns, ADES, "
    "JPL's radar lists, the MPC's JSON, and tables with the columns name, time, ra, "
    "dec and observer; name the format to learn what is wrong with a line"
)


def _of_table(table: Table) -> Columns:
    found = unpack_observations(table)
    time = in_scale(found.time, "utc")
    return Columns(
        found.columns, jd1=time.jd1, jd2=time.jd2, line=np.arange(len(table))
    )


def _is_ours(table: Table) -> bool:
    """Tell an observation table, which needs no interpreting, from other tables."""
    has_times = isinstance(table.columns.get("time"), Time)
    has_names = {"name", "observer"} <= set(table.colnames)
    angles = [table[key] for key in ("ra", "dec") if key in table.columns]
    is_radar = not RADAR.keys().isdisjoint(table.colnames)
    numeric = all(column.dtype.kind in "fiu" for column in angles)
    return has_times and has_names and numeric and (len(angles) == 2 or is_radar)


def _read(file: Source, name: str | None) -> Columns:
    faults = file.faults
    if name is not None:
        return by_name(FORMATS, name).read(file)
    if table_format(file.head):
        if not _is_ours(table := table_in(file)):
            return in_tables.of_sheets([sheet_of(table, faults)], faults)
        try:
            return _of_table(table)
        except InputError as error:
            raise faults.error(None, str(error)) from error
    if _JSON.match(file.head) and not radar.recognise(file.head):
        return in_tables.of_json(file)
    format = by_content(FORMATS, file.head) or by_suffix(FORMATS, faults.file)
    if format or ades.has_heading(file.head, ",;\t"):
        return (format or ades.FORMAT).read(file)
    if not file.head.strip():
        raise faults.error(None, "it holds no observations")
    return in_tables.of_sheets(sheets_in(file, in_tables.SCHEMA, _UNKNOWN), faults)


def _of_memory(source: Any, faults: Faults) -> Columns | None:
    """Return the observations in an object, or None if it may be a file."""
    if in_tables.is_mpc_reply(source):
        return in_tables.of_mpc_reply(source, faults)
    if (table := in_memory(source)) is None:
        return None
    if _is_ours(table):
        return _of_table(table)
    return in_tables.of_sheets([sheet_of(table, faults)], faults)


def read_observations(
    sources: Any,
    *,
    skip_bad: bool = False,
    format: str | None = None,
    name: str | int | None = None,
) -> Table:
    r"""Read optical and radar observations of any number of bodies into one table.

    Parameters
    ----------
    sources : source or iterable of sources
        A source is a path or a URL, an open file, a file's text, or a
        :ref:`table in memory <in-memory>`. Files are .rwo, the MPC's 80 columns or
        JSON, ADES (PSV, XML or CSV), JPL's radar lists or tables, and may be
        compressed.
    skip_bad : bool
        Leave out records that cannot be read, in place of raising. They are
        reported in a warning, and all listed in ``meta["skipped"]``.
    format : {"rwo", "obs80", "ades", "jpl_radar"}, optional
        By default each file's content tells.
    name : str or int, optional
        Take all observations to be of this body, whatever the files call it.

    Returns
    -------
    `~astropy.table.Table`
        An :ref:`observation table <observations>`, in the order of the files. Times
        are UTC (UT before 1960), and positions astrometric, in the ICRF.

    Raises
    ------
    FileError
        For a broken file, with the line and the cause.

    Examples
    --------
    >>> table = read_observations(
    ...     "provID|stn|obsTime|ra|dec\n2024 YR4|500|2025-01-01T06:00:00Z|128.5|3.25\n"
    ... )
    >>> table["name"].tolist(), table["dec"].tolist()
    (['2024 YR4'], [3.25])
    """
    if isinstance(sources, list) and sources and in_tables.is_mpc_reply(sources[0]):
        sources = list(filter(in_tables.is_mpc_reply, sources))  # without HTTP's status
    elif is_one_source(sources):
        sources = [sources]
    found: list[Faults] = []
    batches = []
    for source in sources:
        faults = Faults("<table>", skip_bad)
        if (batch := _of_memory(source, faults)) is None:
            with opened(source, skip_bad) as file:
                faults, batch = file.faults, _read(file, format)
        found.append(faults)
        batches.append(batch)
    if not batches:
        raise InputError("there are no files to read; does a pattern match nothing?")
    for c in filter(None, batches) if name is not None else ():
        c["designation"] = np.where(c["designation"] == "", c["name"], c["designation"])
        c["name"] = np.full(len(c["line"]), parse_name(name).name)
    table = tabulated(batches)
    report(table, found, EclmWarning)
    return table


def _table(source: Any, **options: Any) -> Table:
    return read_observations([source], **options)


def _warn(losses: Losses) -> None:
    warnings.warn(f"in the ADES file, {losses}", EclmWarning, stacklevel=3)


def register() -> None:
    """Teach astropy the formats."""
    register_formats(FORMATS, {Table: _table}, _warn)
