"""What all writers of orbit files ask of a table."""

from collections.abc import Collection
from typing import Any

from astropy.table import Table

from ..orbits.columns import as_table, row_error, text
from ..orbits.status import FIT_COLUMNS, failed_fits
from ..tables.faults import Losses


def table_to_write(orbits: Any) -> Table:
    """Return a table or a row as a table, unless a failed fit would pass for good."""
    table = as_table(orbits)
    if "name" in table.columns and (rows := failed_fits(table)).any():
        cause = (
            "its fit failed, which the file cannot say; write orbits[orbits['status'] "
            "== 'ok'], or remove the column 'status' to write it anyway"
        )
        raise row_error(text(table["name"]), rows, cause)
    return table


def note_other_columns(table: Table, known: Collection[str], losses: Losses) -> None:
    """Note the columns that a writer does not know, but for the summary of a fit."""
    known = {"epoch", "coord", "impact_time", *known}
    if "status" in table.columns:
        known |= set(FIT_COLUMNS)
    others = [name for name in table.colnames if name not in known]
    losses.add("other columns are left out", others)
