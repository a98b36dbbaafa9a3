"""The numbers, designations and names of small bodies, in all their spellings."""

import re
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..utils.patterns import regex
from .packing import packed_form, unpack_designations, unpacked_form, with_year

__all__ = [
    "Identity",
    "identify",
    "label",
    "labels",
    "pack_designation",
    "parse_name",
    "unpack_designation",
    "unpack_designations",
]

_FLAGS = re.IGNORECASE | re.ASCII
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")  # in print, 2024 YR₄
_YEAR = r"1[89]\d\d|2[01]\d\d"
_FRAGMENT = r"[A-Z]{1,2}\d?"
_NUMBER = regex(r"\(? ?0*([1-9]\d{0,8}) ?\)?", _FLAGS)
_ASTEROID = regex(rf"({_YEAR}|A[89]\d\d)[ _]?([A-HJ-Y][A-HJ-Z])0*(\d*)", _FLAGS)
_SURVEY = regex(r"(\d{4})[ _]?(?:(P)-?(L)|(T)-([123]))", _FLAGS)
_COMET = regex(
    rf"(?:([ACDIPX])(?: ?/ ?|[ _]|(?=\d{{4}}))(-?\d{{1,4}})|({_YEAR}))[ _]?"
    rf"([A-HJ-Y](?:[A-HJ-Z]\d*|[1-9]\d*))(?:-({_FRAGMENT}))?(?: (.+))?",
    _FLAGS,
)
_COMET_NUMBER = regex(
    rf"0*([1-9]\d{{0,3}})([PDI])(?:-({_FRAGMENT}))?(?:(?: ?/ ?| )(.*))?", _FLAGS
)
_NUMBER_AND_MORE = regex(r"\(0*([1-9]\d{0,8})\) ?(.+)|0*([1-9]\d{0,8}) (.+)")
_BRACKETS_AT_END = regex(r"(.*?) ?\(([^()]+)\)")
_FRAGMENT_AT_END = regex(rf"(.+)-({_FRAGMENT})")
_LOWER_CASE_PACKED = regex(r"[ijk]\d\d[a-y]\d\d[a-z]")
# No designation and name together come near this, and patterns need not see more.
_LONGEST = 200


class Identity(NamedTuple):
    """What is known of a body's names, in the MPC's spelling; the rest is empty."""

    number: str = ""  #: ``433``, ``1P`` or ``73P-BT``
    designation: str = ""  #: ``2024 YR4``, ``A801 AA``, ``6344 P-L`` or ``C/1995 O1``
    proper_name: str = ""  #: ``Eros``, or any text that is neither of the others

    @property
    def name(self) -> str:
        """The name in an orbit table: the number, or else the designation."""
        return self.number or self.designation or self.proper_name

    @property
    def is_comet(self) -> bool:
        """Whether the number or the designation is of the kind that comets get."""
        if self.number:
            return not self.number.isdigit()
        return bool(re.match(r"./|\d+ [A-Z]\d", self.designation))

    @property
    def label(self) -> str:
        """The name for a reader: ``(4) Vesta``, ``1P/Halley``, ``2024 YR4``."""
        if not self.proper_name or self.proper_name == self.name:
            return self.name
        if self.number.isdigit():
            return f"({self.number}) {self.proper_name}"
        if self.number:
            return f"{self.number}/{self.proper_name}"
        return f"{self.designation} ({self.proper_name})"


def _designation(text: str) -> Identity | None:
    """Return the parts of a text that begins with a provisional designation."""
    if match := _ASTEROID.fullmatch(text):
        year = int(match[1].upper().replace("A", "1"))
        return Identity("", with_year(year, match[2].upper() + match[3]))
    if match := _SURVEY.fullmatch(text):
        survey = "-".join(filter(None, match.groups()[1:]))
        return Identity("", f"{match[1]} {survey.upper()}")
    if (match := _COMET.fullmatch(text)) and (match[1] or not match[6]):
        kind = f"{match[1]}/" if match[1] else ""
        fragment = f"-{match[5]}" if match[5] else ""
        designation = f"{kind}{int(match[2] or match[3])} {match[4]}{fragment}"
        return Identity("", designation.upper(), match[6] or "")
    return None


def _numbered_comet(number: str, kind: str, fragment: str, rest: str) -> Identity:
    found = _designation(f"P/{rest}")
    if found:  # 1P/1982 U1
        designation = f"{kind.upper()}{found.designation[1:]}"
        rest = found.proper_name
    else:
        designation = ""
        # JPL puts the fragment last: 73P/Schwassmann-Wachmann 3-BV.
        match = None if fragment else _FRAGMENT_AT_END.fullmatch(rest)
        if match and (match[2].isupper() or rest.islower()):
            rest, fragment = match.groups()
    number = f"{number}{kind}{'-' if fragment else ''}{fragment}"
    return Identity(number.upper(), designation, rest)


def _unbracketed(text: str) -> Identity:
    if match := _NUMBER.fullmatch(text):
        return Identity(match[1])
    packed = text.upper() if _LOWER_CASE_PACKED.fullmatch(text) else text
    text = unpacked_form(packed) or text
    if text.isascii() and text.isdigit() and _NUMBER.fullmatch(text):
        return Identity(text)
    if found := _designation(text):
        return found
    if match := _COMET_NUMBER.fullmatch(text):
        return _numbered_comet(*match.groups(default=""))
    if match := _NUMBER_AND_MORE.fullmatch(text):
        number, rest = match[1] or match[3], match[2] or match[4]
        if found := _designation(rest):
            return found._replace(number=number)
        # A mistyped designation must not pass for the asteroid with its year's number.
        code_like = len(rest) < 3 or (len(rest) == 3 and not rest.istitle())
        mistyped = code_like and re.fullmatch(_YEAR, number)
        if match[1] or not (mistyped or re.search(r"\d", rest)):
            return Identity(number, "", rest)
    return Identity("", "", text)


def parse_name(name: Any) -> Identity:
    """Split any spelling of a body's name into number, designation and proper name.

    It takes the MPC's packed and readable forms, OrbFit's and JPL's, in either case.
    A text that holds neither a number nor a designation is a proper name.

    Examples
    --------
    >>> parse_name("     1 Ceres (A801 AA)")
    Identity(number='1', designation='A801 AA', proper_name='Ceres')
    >>> [parse_name(text).name for text in ("(17030)", "2024yr4", "K24Y04R")]
    ['17030', '2024 YR4', '2024 YR4']
    >>> parse_name("73P/Schwassmann-Wachmann 3-BV").label
    '73P-BV/Schwassmann-Wachmann 3'
    """
    if isinstance(name, bytes):
        name = name.decode(errors="replace")
    if isinstance(name, bool) or not isinstance(name, str | Integral):
        raise InputError(
            "name a body by its number, designation or name, such as 433, "
            f"'2024 YR4' or 'Vesta', not by {name!r:.60}"
        )
    text = " ".join(str(name).split())
    if not text.isascii():
        text = text.translate(_SUBSCRIPTS)
    if len(text) > _LONGEST:
        return Identity("", "", text)
    match = _BRACKETS_AT_END.fullmatch(text) if text.endswith(")") else None
    if match is None:
        return _unbracketed(text)
    before, within = parse_name(match[1]), _unbracketed(match[2].strip())
    if not before.name:
        return within
    if within.designation and not before.designation:
        if before.number or not before.proper_name[0].isdigit():
            return before._replace(designation=within.designation)
    elif within.number:
        # Horizons may add its own id: 101955 Bennu (1999 RQ36) (2101955).
        if before.number:
            return before
    elif within.proper_name and before.name != before.proper_name:
        return before._replace(proper_name=before.proper_name or within.proper_name)
    return Identity("", "", text)


def identify(name: Any, designation: str = "", proper_name: str = "") -> Identity:
    """Return all that the three name columns of an orbit table's row say together."""
    found = parse_name(name)
    if designation and not found.designation:
        found = found._replace(designation=parse_name(designation).designation)
    return found._replace(proper_name=proper_name) if proper_name else found


def pack_designation(name: Any) -> str:
    """Return the packed form of a number or a designation, given in any spelling.

    An asteroid's number has 5 characters and its designation 7. A comet's are columns
    1 to 12 of the MPC's formats, without the blanks around them.

    Raises
    ------
    InputError
        If the name has no packed form.

    Examples
    --------
    >>> [pack_designation(x) for x in (890927, "2024YR4", "C/1995 O1", "1P", "73P-BT")]
    ['~18Tn', 'K24Y04R', 'CJ95O010', '0001P', '0073P     bt']
    """
    found = parse_name(name)
    if (packed := packed_form(found.number or found.designation)) is None:
        raise InputError(f"{name!r:.70} has no packed form in the MPC's formats")
    return packed


def unpack_designation(packed: str) -> str:
    """Return the number or the designation that a packed one stands for.

    Raises
    ------
    InputError
        If the text is not a packed number or designation.

    Examples
    --------
    >>> [unpack_designation(x) for x in ("A0345", "_EW002J", "PLS6344", "DJ93F02a")]
    ['100345', '2014 WT625', '6344 P-L', 'D/1993 F2-A']
    """
    name = unpacked_form(packed.strip()) if isinstance(packed, str) else None
    if name is None:
        raise InputError(f"{packed!r:.70} is not a packed number or designation")
    return name


def label(name: Any, proper_name: str = "") -> str:
    """Return a row's name for a reader; without a proper name it stays as it is.

    Examples
    --------
    >>> label("4", "Vesta"), label("C/1995 O1", "Hale-Bopp"), label("17030")
    ('(4) Vesta', 'C/1995 O1 (Hale-Bopp)', '17030')
    """
    if not proper_name or proper_name is np.ma.masked:
        return str(name)
    found = parse_name(name)
    if found.number or found.designation:
        return found._replace(proper_name=str(proper_name)).label
    return str(name)


def text_column(table: Any, column: str) -> np.ndarray:
    """Return a column of a table or a row as strings, empty where masked or absent."""
    if column not in table.colnames:
        return np.broadcast_to(np.str_(""), np.size(table["name"]))
    values = np.ma.atleast_1d(table[column])
    text = np.asarray(values)
    if text.dtype.kind == "S" and text.tobytes().isascii():
        text = text.astype(str)
    elif text.dtype.kind == "S":
        text = np.char.decode(text, "utf-8", "replace")
    elif text.dtype.kind != "U":
        text = text.astype(str)
    return np.where(values.mask, "", text) if np.ma.is_masked(values) else text


def labels(table: Any) -> np.ndarray:
    """Return the `label` of each row of a table with the column ``name``."""
    names, proper = text_column(table, "name"), text_column(table, "proper_name")
    rows = np.flatnonzero(proper != "")
    pairs = list(zip(names[rows].tolist(), proper[rows].tolist(), strict=True))
    known = {pair: label(*pair) for pair in set(pairs)}
    found = np.array([known[pair] for pair in pairs], dtype=str)
    result = names.astype(np.result_type(names, found))
    result[rows] = found
    return result
