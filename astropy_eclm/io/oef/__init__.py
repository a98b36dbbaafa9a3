"""OrbFit's orbit element files (OEF), as AstDyS, NEODyS and ESA publish them."""

import itertools
import re

from ...tables.source import Source
from ...utils.patterns import regex
from ..columns import NamedArrays, gathered
from ..formats import Format
from .groups import BULK_BYTES, parse
from .parser import Parser
from .tabulate import evaluate, tabulate
from .writer import oef_text

__all__ = ["FORMAT"]

_FORMAT_LINE = regex(r"^[^\S\n]*format\s*=\s*['\"]?OEF", re.I | re.M)
_NUMBER_BYTES = 15  # a low guess of the text that each number takes


def _recognise(head: str) -> bool:
    return bool(_FORMAT_LINE.search(head))


def _read(source: Source) -> list[NamedArrays]:
    """Read an OrbFit orbit file (.eq1 and the like) as an orbit table.

    The source is a path, a URL, an open file or the file's text. ``skip_bad=True``
    leaves out and reports the records that cannot be read. See
    `astropy_eclm.read_orbits`.
    """
    groups = parse(source.blocks(), Parser(source.faults))
    parts: list[NamedArrays] = []
    for layout, run in itertools.groupby(groups, lambda group: group.layout):
        found = (evaluate(group, source.faults) for group in run)
        if parts or source.stored_bytes < BULK_BYTES:
            parts += found
        else:  # in most catalogues the first layout is the only one
            numbers = sum(len(places) for _, places in layout.places)
            parts = gathered(found, source.stored_bytes // (numbers * _NUMBER_BYTES))
    return parts


FORMAT = Format(
    names=("eq1", "oef"),
    recognise=_recognise,
    read=_read,
    suffixes=(".eq0", ".eq1", ".ke0", ".ke1", ".oel", ".fel", ".ctc", ".oef"),
    write=oef_text,
    join=tabulate,
)
