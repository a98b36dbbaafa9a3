"""The SPK container: Chebyshev segments (type 2) in a SPICE double-precision file."""

import struct
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

# A record has 1,024 bytes, of which comments use 1,000.
_RECORD, _COMMENT = 1024, 1000
# jplephem and Skyfield take every frame for this one.
_J2000, _CHEBYSHEV = 1, 2


class SpkSegment(NamedTuple):
    """Records of one length, in km and in TDB seconds from J2000.

    The segment is valid from ``start_s`` to ``stop_s``. Its ``series``, of shape
    (record, axis, term), begin at ``first_s``.
    """

    name: str
    target: int
    centre: int
    start_s: float
    stop_s: float
    first_s: float
    length_s: float
    series: np.ndarray


def _ascii(text: str) -> bytes:
    return text.encode("unicode_escape")


def _words(segment: SpkSegment) -> np.ndarray:
    count, length_s = len(segment.series), segment.length_s
    middles = segment.first_s + (np.arange(count) + 0.5) * length_s
    records = np.column_stack(
        [middles, np.full(count, length_s / 2), segment.series.reshape(count, -1)]
    )
    return np.append(records, [segment.first_s, length_s, records.shape[1], count])


def write_kernel(
    path: Path, comments: Iterable[str], segments: Iterable[SpkSegment]
) -> None:
    """Write a new file, with lines of comment."""
    from jplephem.daf import DAF, FTPSTR

    text = b"".join(_ascii(line) + b"\0" for line in comments) + b"\4"
    area = [text[k : k + _COMMENT] for k in range(0, len(text), _COMMENT)]
    summaries = len(area) + 2
    free = (summaries + 1) * _RECORD // 8 + 1
    # jplephem adds to a file, so first comes an empty one: the file record, the
    # comments, a record of summaries and one of names.
    first = struct.pack(
        "<8sII60sIII8s603x28s",
        *(b"DAF/SPK ", 2, 6, b"astropy_eclm".ljust(60)),
        *(summaries, summaries, free, b"LTL-IEEE", FTPSTR),
    )
    with path.open("w+b") as file:
        for record in first, *area, b"", b" " * _RECORD:
            file.write(record.ljust(_RECORD, b"\0"))
        daf = DAF(file)
        for part in segments:
            summary = part.start_s, part.stop_s, part.target, part.centre
            daf.add_array(
                _ascii(part.name), (*summary, _J2000, _CHEBYSHEV), _words(part)
            )
        file.write(bytes(-file.seek(0, 2) % _RECORD))  # SPICE reads whole records
