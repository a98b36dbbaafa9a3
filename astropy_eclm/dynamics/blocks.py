"""The loop that runs a search over blocks of orbits and collects their impacts."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

from ..utils.parallel import map_chunks
from .integration import Solution, joined_impacts

_Job = TypeVar("_Job")
_Found = TypeVar("_Found")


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
