"""What the headings of a table mean: which quantity each is, and in which unit."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from astropy import units as u

from ..times.parsing import SCALE_NAMES
from ..utils.patterns import regex

Kind = Literal["number", "angle", "ra", "date", "year", "text", "label", "unparsed"]

_ANGLES = {
    "deg": "deg degree degrees degs d dms",
    "hourangle": "h hr hrs hour hours hourangle hms",
    "rad": "rad radian radians",
    "arcmin": "arcmin",
    "arcsec": "arcsec arcsecs arcsecond arcseconds as",
    "mas": "mas milliarcsec milliarcseconds",
    "uas": "uas",
}
_LENGTHS = {"AU": "au", "km": "km", "m": "m"}
_PERIODS = {
    "s": "s sec",
    "d": "d day days",
    "yr": "yr year years y a jyr jyear julianyear",
    "hyr": "cy century",
}
_OTHER_UNITS = {"mag": "mag", "AU/d2": "aud2 auday2", "m2/kg": "m2kg"}

_DATE_FORMS = "mjd", "jd", "cal", "iso"
_IDLE_IN_DATES = "d", "days", "yyyy", "mm", "dd", "hh", "ss", "et", "osculating"
_BRACKETS = regex(r"[(\[]([^()\[\]]+)[)\]]")
_SYMBOLS = str.maketrans({"°": " deg", "″": " arcsec", "µ": "u", "_": " "})
_LONGEST_HEADING = 100


class Field(NamedTuple):
    """A quantity that a table may have.

    Attributes
    ----------
    kind : str
        "ra" is an angle whose sexagesimal form is in hours. "year" is a Julian year,
        which may be given as a Julian date. "label" is one of ``labels``. An
        "unparsed" column is recognised, but left as it is.
    spellings : str
        Its headings, best first. Two columns with such headings must agree.
    unit : `~astropy.units.Unit` or str, optional
        That of the result, and of numbers that name none.
    stand_ins : str
        Headings, best first, that are used if there is no better one. They may mean
        something else beside a better one, so they need not agree with it.
    labels : mapping
        For a label, what each known spelling means; see `label_key`. For a date, how
        `cells.date` is to read each form that a heading can name, including "".
    """

    kind: Kind
    spellings: str
    unit: Any = None
    stand_ins: str = ""
    labels: Mapping[str, str] = {}


class Meaning(NamedTuple):
    """What a heading says of its column."""

    heading: str
    key: str
    rank: int = 0  # of several columns with one key, the lowest is used
    is_stand_in: bool = False
    unit: Any = None  # or the text of a unit that is not known
    form: str = ""  # of a date, such as "mjd"
    scale: str = ""
    place: int = -1  # among the table's columns


def words_of(text: str) -> list[str]:
    """Return the words and numbers of a text, in lower case."""
    return re.findall(r"[^\W_]+", text.lower())


def label_key(text: str) -> str:
    """Return a label or a heading without its case, spaces and punctuation."""
    if re.fullmatch(r"[-+]?[\d.]+", text):  # but -10 and 1.0 are not 10
        return text.removesuffix(".0")
    return "".join(words_of(text))


@functools.cache
def _unit_spellings() -> dict[str, list[str]]:
    """Return the units that each spelling can mean, such as "h" or "masyr"."""
    simple = [*_ANGLES.items(), *_LENGTHS.items(), *_PERIODS.items()]
    pairs = [(x, unit) for unit, text in simple for x in text.split()]
    pairs += [(x, unit) for unit, text in _OTHER_UNITS.items() for x in text.split()]
    for (top, tops), (period, periods) in itertools.product(
        (_ANGLES | _LENGTHS).items(), _PERIODS.items()
    ):
        for a, b in itertools.product(tops.split(), periods.split()):
            spellings = f"{a}{b}", f"{a}per{b}", f"{a}p{b}", f"{a}{b}1"
            pairs += [(x, f"{top}/{period}") for x in spellings]
    found: dict[str, list[str]] = {}
    for spelling, unit in pairs:
        found.setdefault(spelling, []).append(unit)
    return found


def unit_like(text: str, standard: Any, any_syntax: bool = True) -> Any:
    """Return the unit that a text names, if it is like ``standard``, or else None.

    Beside the spellings that people use, ``any_syntax`` allows all of astropy's.
    """
    names = _unit_spellings().get(label_key(_normal(text)), [])
    for name in [*names, text[:_LONGEST_HEADING]] if any_syntax else names:
        try:
            if (unit := u.Unit(name)).is_equivalent(standard):
                return unit
        except (ValueError, TypeError, ArithmeticError):
            continue
    return None


def _normal(heading: str) -> str:
    text = unicodedata.normalize("NFKC", heading.translate(_SYMBOLS)).lower()
    return text.replace("μs", "us").replace("μas", "uas")


class Schema:
    """The quantities of one kind of table, and the matcher of its headings.

    Parameters
    ----------
    fields : mapping of str to `Field`
    needs : callable
        ``needs(keys)`` tells whether a line with these quantities is the heading.
    hint : str
        A pattern without which no line is the heading. It only saves time.
    idle : str
        A pattern for the words of a heading that say nothing, such as "J2000".
    time : str
        The key of the date that a bare heading such as "mjd" stands for.
    settle : callable, optional
        Takes and returns the meanings of all headings, and decides those that depend on
        each other.
    """

    def __init__(
        self,
        fields: Mapping[str, Field],
        needs: Callable[[set[str]], bool],
        *,
        hint: str = "",
        idle: str = r"\b(of|the)\b",
        time: str = "",
        settle: Callable[[list[Meaning]], list[Meaning]] = list,
    ) -> None:
        self.fields, self.needs, self.time, self.settle = fields, needs, time, settle
        self.hint, self.idle = regex(hint), regex(idle)
        self.meaning = functools.lru_cache(maxsize=4096)(self._meaning)

    @functools.cached_property
    def _spellings(self) -> dict[str, list[Meaning]]:
        found: dict[str, list[Meaning]] = {}
        for key, field in self.fields.items():
            own = field.spellings.split()
            for rank, word in enumerate([*own, *field.stand_ins.split()]):
                meaning = Meaning(word, key, rank, is_stand_in=rank >= len(own))
                found.setdefault(label_key(word), []).append(meaning)
        return found

    def _date(self, words: list[str]) -> Meaning | None:
        """Understand a heading such as ``epoch_mjd_tdb`` or ``epochMJD``."""
        text = re.sub(r"julian (date|day)s?|\bj(de|ed)\b", "jd", " ".join(words))
        text = re.sub(
            r"(m?jd)(tdb|tt|utc|tai)?\b", r" \1 \2", text.replace("modified jd", "mjd")
        )
        form, scale, rest = "", "", ""
        for word in text.split():
            if word in _DATE_FORMS:
                form = form or word
            elif word in SCALE_NAMES and word not in ("z", "et"):
                scale = SCALE_NAMES[word]
            elif word not in _IDLE_IN_DATES:
                rest += word
        if self.time and (form or scale) and rest in ("", "t"):
            # Unlike "mjd", a heading such as "t_mjd" or "utc" is the last resort.
            rank = 0 if form and not rest else 60
            return Meaning("", self.time, rank, True, form=form, scale=scale)
        for known in self._spellings.get(rest, ()):
            if self.fields[known.key].kind in ("date", "year"):
                rank = 2 * known.rank + (form in ("cal", "iso"))
                return known._replace(rank=rank, form=form, scale=scale)
        return None

    def _with_unit(self, known: Meaning, rest: str, notes: str) -> Meaning | None:
        """Read what follows a known spelling, outside and inside brackets."""
        field = self.fields[known.key]
        is_number = field.kind not in ("text", "label") and (
            field.kind != "unparsed" or field.unit is not None
        )
        given = f"{rest} {notes}".strip()
        # As in "Eccentricity (e)".
        if any(x.key == known.key for x in self._spellings.get(label_key(given), ())):
            given = ""
        unit = None
        if given and is_number and field.unit is not None:
            unit = unit_like(given, field.unit, any_syntax=not rest)
        if given and unit is None:
            if rest and not (field.unit and unit_like(rest, field.unit, False)):
                return None
            # The brackets after a name or a magnitude give its catalogue or its band.
            is_band = field.unit == u.mag and label_key(given) not in _LENGTHS
            if field.kind == "date" or (
                is_number and field.unit is not None and not is_band
            ):
                unit = given
        # A plain heading goes first, and an unknown unit last.
        penalty = 200 if isinstance(unit, str) else 100 if is_number else 0
        return known._replace(rank=known.rank + penalty, unit=unit)

    def _meaning(self, heading: str) -> Meaning | None:
        """Understand ``pmRA``, ``pmra_mas_yr``, ``Incl. (deg)`` and the like."""
        if len(heading) > _LONGEST_HEADING:
            return None
        text = _normal(heading)
        plain = [] if _BRACKETS.search(text) else self._spellings.get(label_key(text))
        if plain and self.fields[plain[0].key].kind != "date":
            return plain[0]._replace(heading=heading)
        text = self.idle.sub(" ", text)
        if date := self._date(words_of(text)):
            return date._replace(heading=heading)
        words = words_of(_BRACKETS.sub(" ", text))
        notes = " ".join(x.strip(" ,;") for x in _BRACKETS.findall(text) if words_of(x))
        for end in range(len(words), 0, -1):
            candidates = [
                self._with_unit(known, " ".join(words[end:]), notes)
                for known in self._spellings.get("".join(words[:end]), ())
            ]
            if found := [x for x in candidates if x]:
                best = min(found, key=lambda x: isinstance(x.unit, str))
                return best._replace(heading=heading)
        return None

    def is_heading(self, names: Sequence[str]) -> bool:
        """Tell whether these are the names of a table of this kind."""
        return self.needs({x.key for name in names if (x := self.meaning(name))})

    def match(self, names: Sequence[str]) -> dict[str, list[Meaning]]:
        """Return for each quantity the columns that stand for it, best first."""
        found = [
            meaning._replace(place=place)
            for place, name in enumerate(names)
            if (meaning := self.meaning(name))
        ]

        def order(meaning: Meaning) -> tuple[int, bool, bool]:
            field = self.fields[meaning.key]
            exact = f"{field.spellings} {field.stand_ins}".split()
            return meaning.rank, meaning.is_stand_in, meaning.heading not in exact

        matched: dict[str, list[Meaning]] = {}
        for meaning in sorted(self.settle(found), key=order):
            matched.setdefault(meaning.key, []).append(meaning)
        return matched
