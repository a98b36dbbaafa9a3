"""An observation table as ADES PSV."""

import itertools

import numpy as np
from astropy.table import Table

from ...constants import DAY_S
from ...orbits.designations import parse_name
from ...tables.faults import Losses
from ...times import iso_text
from . import ades_fields as spec
from .table import ROVING, SPACE, Observations, unpack_observations

_MODES = {letter: mode.upper() for mode, letter in spec.MODES.items()}
_MODES |= {"A": "PHO", "S": "CCD", "V": "CCD", "X": "UNK", "x": "UNK", "": "UNK"}


def _digits(values: np.ndarray) -> list[str]:
    return [
        "" if x != x else np.format_float_positional(x, 12, trim="-")
        for x in values.tolist()
    ]


def _coded(texts: np.ndarray, codes: dict[str, str]) -> np.ndarray:
    return np.array([codes.get(text, text) for text in texts.tolist()], dtype=str)


def _identifiers(c: Observations) -> dict:
    pairs = list(zip(c["name"].tolist(), c["designation"].tolist(), strict=True))
    known = {}
    for name, other in set(pairs):
        body, also = parse_name(name), parse_name(other)
        designation = body.designation or also.designation
        if body.number or body.designation:
            known[name, other] = body.number, designation, also.proper_name
        elif " " in name:  # a natural satellite
            known[name, other] = ("", name, "") if "/" in name else (name, other, "")
        else:
            known[name, other] = "", "", name
    fields = np.array([known[pair] for pair in pairs], dtype=str).reshape(-1, 3).T
    return dict(zip(("permID", "provID", "trkSub"), fields, strict=True))


def _fields(c: Observations) -> dict:
    radar = ~c.optical
    space, roving = ~np.isnan(c[SPACE[0]]), ~np.isnan(c[ROVING[0]])
    selection = np.where(c["used"], "A", "D")
    judged = ~c["used"] | ~np.isnan(c["sigma_ra"])
    catalogues = {letter: name for name, letter in spec.CATALOGUES.items()}
    cosine = np.cos(np.radians(c["dec"]))
    return {
        **_identifiers(c),
        "mode": np.where(radar, "", _coded(c["technique"], _MODES)),
        "stn": np.where(radar, "", c["observer"]),
        "trx": np.where(
            radar, np.where(c["transmitter"] == "", c["observer"], c["transmitter"]), ""
        ),
        "rcv": np.where(radar, c["observer"], ""),
        "sys": np.select([space, roving], ["ICRF_KM", "WGS84"], ""),
        "ctr": np.where(space | roving, "399", ""),
        **{
            f"pos{k + 1}": _digits(np.where(space, c[SPACE[k]], c[ROVING[k]]))
            for k in range(3)
        },
        "prog": _coded(c["programme"], {v: k for k, v in spec.PROGRAMMES.items()}),
        "obsTime": [f"{text}Z" for text in iso_text(c.time, precision=6)],
        **{field: _digits(c[column]) for field, column in spec.NUMBERS.items()},
        "astCat": np.where(radar, "", _coded(c["catalogue"], catalogues)),
        "delay": _digits(c["delay"] / 1e6),
        "com": np.where(radar, np.where(c["surface"], "0", "1"), ""),
        "disc": np.where(c["discovery"], "*", ""),
        "subFrm": np.where(c["technique"] == "A", "B1950.0", ""),
        "precTime": _digits(np.round(c["precision_time"] * 1e6 / DAY_S, 6)),
        "precRA": _digits(np.round(c["precision_ra"] / (15 * cosine), 6)),
        "selAst": np.where(judged & ~radar, selection, ""),
        "selDelay": np.where(judged & ~np.isnan(c["delay"]), selection, ""),
        "selDoppler": np.where(judged & ~np.isnan(c["doppler"]), selection, ""),
        "selPhot": np.where(c["used_mag"], "A", ""),
        "deprecated": np.where(c["superseded"], "X", ""),
        **{field: c[column] for field, column in spec.TEXTS.items()},
    }


def write(table: Table, losses: Losses) -> str:
    """Write an observation table as ADES PSV, without a submission's context.

    A warning names what ADES cannot hold, such as a range rate without a frequency.
    """
    c = unpack_observations(table)
    held = c.optical | (c.columns.has("delay", "doppler") > 0)
    losses.add(
        "rows without a position, delay or doppler are left out", c["name"][~held]
    )
    biased = np.nan_to_num(c["bias_delay"]) + np.nan_to_num(c["bias_doppler"]) != 0
    losses.add("radar biases are left out", c["name"][biased])
    fields = {}
    for field, values in _fields(c).items():
        texts = np.array(values, dtype=str)[held].tolist()
        fields[field] = [" ".join(x.replace("|", "/").split()) for x in texts]
        if fields[field] != texts:
            losses.add("bars and odd blanks in text are replaced", [field])
    lines, start = ["# version=2022"], 0
    for _, run in itertools.groupby(c.optical[held].tolist()):
        rows = slice(start, start := start + len(list(run)))
        block = [
            [name, *cells[rows]] for name, cells in fields.items() if any(cells[rows])
        ]
        widths = [max(map(len, cells)) for cells in block]
        lines += [
            "|".join(map(str.ljust, row, widths)).rstrip()
            for row in zip(*block, strict=True)
        ]
    return "\n".join(lines) + "\n"
