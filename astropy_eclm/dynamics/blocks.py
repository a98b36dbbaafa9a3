"""Running a search over blocks of orbits, into memory or into a folder of parts."""

import functools
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from astropy.table import Table

from .. import __version__
from ..errors import EclmWarning
from ..io.parts import ResultFolder, Summary
from ..utils.parallel import collected_warnings, map_chunks
from .integration import Solution, impact_record, joined_impacts

_Job = TypeVar("_Job")
_Found = TypeVar("_Found")

_MOST_WARNINGS = 20


class Tile(NamedTuple):
    """A block of orbits at some of a job's times."""

    orbits: slice
    times: slice


def blocks_of_size(count: int, size: int) -> list[slice]:
    """Cut ``count`` orbits into consecutive blocks; the last may be smaller."""
    return [slice(first, first + size) for first in range(0, count, size)]


class BlockResults(Generic[_Found]):
    """The results of a search, which runs as they are iterated over.

    Each item is a block and what was found in it, in the order of the blocks.

    Parameters
    ----------
    search : callable
        Takes a job, and returns what it found and the record of the block's impacts.
        It may be sent to another process.
    blocks : iterable of slice
        Consecutive blocks that cover the orbits.
    job_of : callable
        Takes a block and returns its job. It runs in this process.
    **work
        The keywords of `map_chunks`.
    """

    def __init__(
        self,
        search: Callable[[_Job], tuple[_Found, Solution]],
        blocks: Iterable[slice],
        job_of: Callable[[slice], _Job],
        **work: Any,
    ) -> None:
        self._blocks = list(blocks)
        jobs = [job_of(block) for block in self._blocks]
        self._results = map_chunks(search, jobs, **work)
        self._records: list[Solution] = []

    def __iter__(self) -> Iterator[tuple[slice, _Found]]:
        for block, (found, record) in zip(self._blocks, self._results, strict=True):
            self._records.append(record)
            yield block, found

    def impacts(self) -> Solution:
        """Return the record of the impacts in the blocks that were iterated over."""
        return joined_impacts(self._records)


def write_parts(
    search: Callable[[_Job], tuple[Table, Solution]],
    blocks: Iterable[Any],
    job_of: Callable[[Any], _Job],
    output: Any,
    *,
    job: Mapping[str, Any],
    names: np.ndarray,
    order: Sequence[str] = (),
    summed: Sequence[str] = (),
    **work: Any,
) -> Path:
    """Run a search whose tasks each write a part into a folder, and return the folder.

    Parts that the same job has made before are kept. The warnings of all parts, old
    and new, are given here at the end.

    Parameters
    ----------
    search : callable
        Takes a job, and returns a table and the record of the block's impacts. It may
        be sent to another process. A warning that begins with "row 3" is taken to
        count the rows of the block.
    blocks : iterable of slice, array of row numbers or `Tile`
        The orbits of each part. They must not depend on the threads or the executor.
        If there are none, one empty block gives the table its columns.
    job_of : callable
        Takes a block and returns its job. It runs in this process, when the part's
        turn comes, and only if the part is missing.
    output : path
        The folder, as the user gave it.
    job : mapping
        What identifies the job (arrays, tables, times, dataclasses, numbers, text),
        under the words by which the refusal of another job names it.
    names : array of str
        The names of all orbits.
    order : sequence of str
        The columns by which `read_table` sorts the rows; ties keep their order.
    summed : sequence of str
        The entries of the tables' ``meta`` that `read_table` adds up.
    **work
        The keywords of `map_chunks`.
    """
    blocks = list(blocks) or [slice(0, 0)]
    identity = {**job, "version of astropy_eclm": __version__, "parts": blocks}
    folder = ResultFolder.for_job(output, identity, len(blocks), order, summed)
    done: dict[int, Summary] = {}
    if existing := folder.existing():
        checked = map_chunks(folder.examine, existing, **work | {"label": "Checking"})
        done = {k: part for k, part in zip(existing, checked, strict=True) if part}
    missing = [k for k in range(len(blocks)) if k not in done]
    written = map_chunks(
        functools.partial(_write_part, search, folder),
        ((k, job_of(blocks[k])) for k in missing),
        total=len(missing),
        **work,
    )
    done.update(zip(missing, written, strict=True))
    parts = [done[k] for k in range(len(blocks))]
    folder.finish(parts)

    _give_warnings(blocks, [part.notes for part in parts], names)
    return folder.path


def tables_of_blocks(
    search: Callable[[_Job], tuple[Table, Solution]],
    blocks: Sequence[Any],
    job_of: Callable[[Any], _Job],
    *,
    names: np.ndarray,
    **work: Any,
) -> Iterator[Table]:
    """Yield the tables that `write_parts` would write, and then give their warnings."""
    run, notes = functools.partial(_with_notes, search), []
    for table, note in map_chunks(run, map(job_of, blocks), total=len(blocks), **work):
        notes.append(note)
        yield table
    _give_warnings(blocks, notes, names)


def _give_warnings(blocks: Sequence[Any], notes: list[Any], names: np.ndarray) -> None:
    every = np.arange(len(names))
    placed = [
        (every[block.orbits if isinstance(block, Tile) else block], note)
        for block, note in zip(blocks, notes, strict=True)
    ]
    _repeat_warnings(placed)
    _impacts_in(placed, len(names)).warn_of_impacts(names)


def _write_part(
    search: Callable[[_Job], tuple[Table, Solution]],
    folder: ResultFolder,
    task: tuple[int, _Job],
) -> Summary:
    index, job = task
    folder.check_visible()
    return folder.write(index, *_with_notes(search, job))


def _with_notes(
    search: Callable[[_Job], tuple[Table, Solution]], job: _Job
) -> tuple[Table, Any]:
    """Return a job's table, and its impacts and warnings as plain lists."""
    with collected_warnings() as caught:
        table, record = search(job)
    hit = np.nonzero(record.impacts >= 0)
    impacts = *hit, record.impacts[hit], record.impact_dates[hit]
    notes = {
        "impacts": [values.tolist() for values in impacts],
        "warnings": list({str(x): (type(x).__name__, str(x)) for x in caught}.values()),
    }
    return table, notes


def _impacts_in(notes: list[tuple[np.ndarray, Any]], count: int) -> Solution:
    """Return the record of all impacts, from each part's rows of orbits and notes."""
    bodies, dates = np.full((count, 2), -1), np.full((count, 2), np.nan)
    for rows, note in notes:
        row, side, body, date = note["impacts"]
        if row:
            bodies[rows[row], side], dates[rows[row], side] = body, date
    return impact_record(bodies, dates)


def _kinds_of(warning: type[Warning]) -> Iterator[type[Warning]]:
    yield warning
    for kind in warning.__subclasses__():
        yield from _kinds_of(kind)


def _repeat_warnings(notes: list[tuple[np.ndarray, Any]]) -> None:
    """Give the parts' warnings, once for each cause."""
    found: dict[tuple[str, str], str] = {}
    for rows, note in notes:
        for kind, message in note["warnings"]:
            match = re.fullmatch(r"row (\d+) (\(.*?\))( and \d+ more)?: (.*)", message)
            if not match or int(match[1]) >= len(rows):
                found[kind, message] = ""
                continue
            first = f"row {rows[int(match[1])]} {match[2]}"
            subject = f"{first}{match[3] or ''}: "
            if (earlier := found.setdefault((kind, match[4]), subject)) != subject:
                first = re.sub(r"( and (\d+ more|others))?: $", "", earlier)
                found[kind, match[4]] = f"{first} and others: "
    kinds = {kind.__name__: kind for kind in _kinds_of(EclmWarning)}
    for (kind, cause), subject in list(found.items())[:_MOST_WARNINGS]:
        warnings.warn(subject + cause, kinds.get(kind, EclmWarning), stacklevel=4)
    if len(found) > _MOST_WARNINGS:
        message = f"the parts have {len(found) - _MOST_WARNINGS:,} more warnings"
        warnings.warn(message, EclmWarning, stacklevel=4)
