"""The lines of ``key = value`` that open a file."""

import re
from dataclasses import dataclass, field

from ...tables.faults import LineError
from ...utils.patterns import regex
from .epochs import parse_epoch
from .spec import ELEMENTS, EPOCHS

ENTRY = regex(r"\s*(format|rectype|elem|refsys|epoch)\s*=(.*)", re.IGNORECASE)
END = "END_OF_HEADER"


@dataclass
class Header:
    """The defaults for the records that follow."""

    keys: set[str] = field(default_factory=set)
    one_line: bool = False
    elements: str | None = None
    equatorial: bool = False
    epoch: tuple[float, str] | None = None

    def add(self, key: str, value: str) -> None:
        """Take in one entry."""
        key = key.lower()
        value = " ".join(value.replace("'", " ").replace('"', " ").split()).upper()
        if key in self.keys:
            raise LineError(f"the header gives {key!r} twice; is {END} missing?")
        self.keys.add(key)
        if key == "format":
            _require(key, value, ("OEF1.1", "OEF2.0"))
        elif key == "rectype":
            _require(key, value, ("ML", "1L"))
            self.one_line = value == "1L"
        elif key == "elem":
            _require(key, value, ELEMENTS)
            self.elements = value
        elif key == "refsys":
            _require("reference system", value, ("ECLM J2000", "EQUM J2000"))
            self.equatorial = value.startswith("EQUM")
        else:
            form, _, text = value.partition(" ")
            _require("form of epoch", form, EPOCHS)
            self.epoch = parse_epoch(form, text)


def _require(what: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise LineError(
            f"the {what} {value!r:.40} is not supported, only {' or '.join(choices)}"
        )
