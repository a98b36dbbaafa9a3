"""Numbers as Fortran and people write them."""

import math
import re

from ...tables.faults import LineError
from ...utils.patterns import regex

_MANTISSA = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)"
_NUMBER = regex(rf"{_MANTISSA}(?:[eE][+-]?\d+)?", re.ASCII)

# One number at the start of a run of fields that touch. Fortran gives an exponent two
# digits, and drops the letter to make room for a third.
_LEADING = regex(
    rf"({_MANTISSA})"
    r"(?:[eEdD]([+-]\d\d(?=\d*\.)|[+-]?\d+(?![\d.]))|([+-]\d{3})(?![\d.])|(?![\d.eEdD]))",
    re.ASCII,
)
_DECIMAL_COMMA = regex(r"[+-]?\d+(,\d+)?([eEdD][+-]?\d+)?", re.ASCII)
_DOUBTFUL_COMMA = regex(r"(?<![\d.eEdD+-])[+-]?\d+,\d")


def _without_commas(text: str) -> str:
    """Turn commas into decimal points or into blanks, where it is clear which."""
    if "." not in text and all(map(_DECIMAL_COMMA.fullmatch, text.split())):
        return text.replace(",", ".")
    if _DOUBTFUL_COMMA.search(text) or re.search(r",\s*,", text):
        raise LineError(
            "its commas cannot be told apart as decimal marks or separators; write "
            "decimal points, with blanks between the numbers"
        )
    return text.replace(",", " ")


def _untangled(word: str, decimals: int | None) -> list[str]:
    """Split fields that touch, and spell their exponents as Python does."""
    if "*" in word:
        raise LineError(f"{word!r:.40} stands for a number too large for its field")
    fields, rest = [], word
    if decimals and (joined := re.match(rf"[+-]?\d+\.\d{{{decimals}}}(?=\d+\.)", word)):
        fields, rest = [joined[0]], word[joined.end() :]
    while rest:
        if not (match := _LEADING.match(rest)):
            raise LineError(f"{word!r:.60} is not a number, or is one that was cut off")
        exponent = match[2] or match[3]
        fields.append(f"{match[1]}e{exponent}" if exponent else match[1])
        rest = rest[match.end() :]
    return fields


def split_numbers(text: str, first_decimals: int | None = None) -> list[str]:
    """Return the numbers of a line, each as text that `float` reads as finite.

    ``first_decimals`` is how many decimals OrbFit gives the first one, should it have
    run into the second.
    """
    if "," in text:
        text = _without_commas(text)
    fields: list[str] = []
    for word in text.split():
        if _NUMBER.fullmatch(word):
            fields.append(word)
        else:
            fields += _untangled(word, None if fields else first_decimals)
    for field in fields:
        if not math.isfinite(float(field)):
            raise LineError(f"{field!r:.40} is not a finite number")
    return fields


def _form(field: str) -> tuple[int, int]:
    mantissa, _, exponent = field.lower().partition("e")
    return len(mantissa.partition(".")[2]), len(exponent)


def looks_cut(field: str, model: str) -> bool:
    """Tell whether a number ends sooner than one that was written in the same way."""
    (decimals, exponent), (model_decimals, model_exponent) = _form(field), _form(model)
    if model_exponent or exponent:
        return exponent < min(model_exponent, 3)
    return decimals < model_decimals


def check_last_exponent(fields: list[str]) -> None:
    """Raise if numbers in Fortran's E format end in one that has lost its exponent.

    This finds a cut even where an editor has since ended the line.
    """
    *others, last = fields
    if not others or float(last) == 0 or _form(last)[1] >= 3:
        return
    if all("E" in field and _form(field)[1] >= 3 for field in others):
        raise LineError(
            f"{last!r} lacks the exponent that the others have; is it cut off?"
        )
