"""Plain text as people save it: the line of names, and the records below it."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from ..utils.patterns import regex
from .faults import Faults

Line = tuple[int, str]
Record = tuple[int, list[str]]

#: A line that only separates the names from the records.
RULE = regex(r"[\s|;,+:]*---[-\s|;,+:]*")

_COLUMN_RULE = regex(r" *-+( +-+)+ *")
_NUMERIC = regex(r"[-+]?[\d.,]+")
_SAMPLE_ROWS = 200


class Heading(NamedTuple):
    """The line that names the columns, and how the records below it are cut."""

    line: int
    text: str
    delimiter: str
    names: list[str]
    aligned: bool = False  # whether a run of delimiters counts as one
    starts: tuple[int, ...] = ()  # of the columns, if a rule of dashes gives them


def _prepared(line: str, heading: Heading) -> str:
    if heading.delimiter == " ":
        return line.replace("\t", " ").strip()
    return re.sub(r" *\t\s*", "\t", line.strip()) if heading.aligned else line


def _is_cut_cleanly(line: str, starts: Sequence[int]) -> bool:
    return all(line[k - 1 : k] in ("", " ") for k in starts[1:])


def split(line: str, heading: Heading) -> list[str]:
    """Return the cells of one line."""
    if heading.starts:
        edges = itertools.pairwise([*heading.starts, None])
        return [line[start:end].strip() for start, end in edges]
    reader = csv.reader(
        [_prepared(line, heading)], delimiter=heading.delimiter, skipinitialspace=True
    )
    return [cell.strip() for cell in next(reader, [])]


def heading_at(number: int, line: str, delimiter: str) -> Heading:
    """Return the heading that a line is with a given delimiter."""
    heading = Heading(number, line, delimiter, [])
    for cell in split(line.lstrip().lstrip("#") if "#" in line else line, heading):
        if delimiter == " " and heading.names and cell.startswith(("(", "[")):
            heading.names[-1] += f" {cell}"  # its unit
        else:
            heading.names.append(cell)
    return heading


def with_layout(heading: Heading, below: Sequence[str]) -> Heading:
    """Learn from the lines below a heading whether its columns are aligned."""
    rows = [x for x in below[:_SAMPLE_ROWS] if x.strip() and x.lstrip()[0] != "#"]
    rule = next(filter(_COLUMN_RULE.fullmatch, rows[:2]), None)
    if rule and heading.delimiter == " ":
        starts = (0, *[dashes.start() for dashes in re.finditer("-+", rule)][1:])
        clean = [_is_cut_cleanly(line, starts) for line in rows]
        if _is_cut_cleanly(heading.text, starts) and sum(clean) > 0.9 * len(clean):
            ruled = heading._replace(starts=starts)
            if all(names := split(heading.text, ruled)):
                return ruled._replace(names=names)
    if heading.delimiter == "\t":
        aligned = heading._replace(aligned=True, names=[x for x in heading.names if x])
        pattern = [bool(name) for name in heading.names]
        whole = [x for x in rows if len(split(x, aligned)) == len(aligned.names)]
        shifted = [x for x in whole if list(map(bool, split(x, heading))) != pattern]
        if any(re.search(r"\t *\t", x.strip()) for x in [heading.text, *whole]) and (
            shifted and len(whole) > 0.9 * len(rows)
        ):
            return aligned
    return heading


def find_heading(
    lines: Sequence[str], suits: Callable[[list[str]], bool], hint: re.Pattern
) -> Heading | None:
    """Return the first line with the ``hint`` whose cells suit as names."""
    # A comment is taken for the heading only if no other line is one.
    for commented in False, True:
        for number, line in enumerate(lines, 1):
            if line.lstrip().startswith("#") == commented and hint.search(line):
                for delimiter in filter(line.__contains__, ",;\t| "):
                    if suits((heading := heading_at(number, line, delimiter)).names):
                        return with_layout(heading, lines[number:])
    return None


def units_below(heading: Heading, below: Sequence[str]) -> list[str] | None:
    """Return the units that VizieR and astropy print between the names and a rule."""
    if len(below) > 1 and RULE.fullmatch(below[1]):
        cells = split(below[0], heading)
        if not any(map(_NUMERIC.fullmatch, cells)):
            blank = [""] * len(heading.names)
            return cells if len(cells) == len(blank) else blank
    return None


def limited(lines: Iterator[Line], count: int, characters: int) -> list[Line]:
    """Take lines, up to a count and to about a size."""
    taken = []
    for line in itertools.islice(lines, count):
        taken.append(line)
        if (characters := characters - len(line[1])) < 0:
            break
    return taken


def without_comments(
    lines: Iterable[Line], heading: Heading, faults: Faults
) -> Iterator[Line]:
    """Leave out the comments, and warn if some of them look like records."""
    doubtful = []
    for number, line in lines:
        if not (text := line.lstrip()).startswith("#"):
            yield number, line
        elif text[1:2].strip():
            cells = split(line, heading)
            if len(cells) == len(heading.names) and any(map(_NUMERIC.match, cells[1:])):
                doubtful.append(number)
    if doubtful:
        more = f", as are {len(doubtful) - 1} more like it" if doubtful[1:] else ""
        faults.note(
            doubtful[0],
            f"it begins with # and is left out as a comment{more}; if the # is part "
            "of a name, put that name in quotes",
        )


def _cut(
    lines: Iterable[Line], heading: Heading, faults: Faults, quotes: bool
) -> Iterator[Record]:
    if heading.starts:
        for number, line in lines:
            if _is_cut_cleanly(line, heading.starts):
                yield number, split(line, heading)
            else:
                faults.reject(number, "a value runs from one column into the next")
        return
    numbers: list[int] = []  # of the lines that the next record takes

    def texts() -> Iterator[str]:
        for number, line in lines:
            numbers.append(number)
            yield _prepared(line, heading) + "\n"

    reader = csv.reader(
        texts(),
        delimiter=heading.delimiter,
        skipinitialspace=True,
        quoting=csv.QUOTE_MINIMAL if quotes else csv.QUOTE_NONE,
    )
    try:
        for cells in reader:
            # A quotation mark that is left open takes whole records into its cell.
            named = sum(map(bool, heading.names)) if numbers[1:] else 0
            if named and "".join(cells).count(heading.delimiter) >= named - 1:
                raise faults.error(numbers[0], "a quotation mark is not closed")
            yield numbers[0], cells
            numbers.clear()
    except csv.Error as error:
        raise faults.error(numbers[0], str(error)) from error


def records(
    lines: Iterable[Line],
    heading: Heading,
    faults: Faults,
    *,
    quotes: bool = True,
    padded: bool = False,
) -> Iterator[Record]:
    """Yield the line and the cells of each record below a heading.

    Without ``quotes``, a quotation mark is an ordinary character. With ``padded``, a
    record may end in more empty cells than the heading has.
    """
    size = len(heading.names)
    named = max(k for k, name in enumerate(heading.names) if name) + 1
    body = (line for line in lines if line[1] != heading.text)
    for number, cells in _cut(body, heading, faults, quotes):
        content = "".join(cells).strip()
        if not content or RULE.fullmatch(content):
            continue
        if heading.starts and not content.strip("-"):
            continue
        if padded and not "".join(cells[size:]).strip():
            del cells[size:]
        # One value too many may be a decimal comma that has shifted the others.
        if len(cells) == size:
            yield number, cells
        elif named <= len(cells) < size:
            yield number, cells + [""] * (size - len(cells))
        else:
            cause = f"it has {len(cells)} values, but line {heading.line} names "
            faults.reject(number, f"{cause}{named} columns")
