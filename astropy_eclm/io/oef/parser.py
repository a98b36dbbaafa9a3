"""From the lines of a file to its headers and records.

A line is known by what it says, not by its first column or by the header's
``rectype``, since editors and e-mail lose and add blanks.
"""

import re

from ...tables.faults import Faults, LineError
from ...tables.source import decode_line
from ...utils.patterns import regex
from .header import END, ENTRY, Header
from .records import Line, Record, multi_line_record, one_line_record, split_row
from .spec import ELEMENTS, KEYWORDS, LONGEST_LINE

_KEYWORD = regex(r"([A-Za-z]{2,3})(?:$|[\s,]+|(?=[+-]\d*\.))(.*)")
_DATA = regex(r"[+-]?[\d.*]|nan|inf|(YAR|A/M|A[123]C|DTD)\b", re.IGNORECASE)
# The header of a second file, where cat has joined it to a last line with no newline.
_JOINED = regex(r"format\s*=\s*['\"]?OEF", re.IGNORECASE)
_WEB_PAGE = regex(r"<(!doctype|html|\?xml|head|body)", re.IGNORECASE)
_ANNOUNCEMENT = regex(r"!\s*Non-grav", re.IGNORECASE)


def keyword_line(line: str) -> tuple[str, str] | None:
    """Return the keyword of a data line and the rest of it, less any comment."""
    if match := _KEYWORD.fullmatch(line.partition("!")[0].strip()):
        keyword, text = match[1].upper(), match[2]
        if keyword in KEYWORDS and (line[0].isspace() or _DATA.match(text)):
            return keyword, text
    return None


class Parser:
    """Reads one file, a piece at a time."""

    def __init__(self, faults: Faults, header: Header | None = None) -> None:
        self.faults, self.header, self.line = faults, header, 0
        self.records: list[Record] = []
        self._in_header = self._assumed = False
        self._name = ""
        self._lines: list[Line] = []
        self._loose: list[Line] = []  # names, or a title, or garbage: not known yet
        self._previous_row = ""
        self._open_comment = 0  # the line of a comment that data should follow

    @property
    def between_records(self) -> bool:
        """Whether a header has been read, and nothing but a whole record is pending."""
        return self.header is not None and not self._in_header and not self._loose

    def feed(self, data: bytes) -> None:
        """Read whole lines; only the file's last may lack its newline."""
        *lines, last = data.split(b"\n")
        for raw in lines:
            self._raw_line(raw, True)
        if last:
            self._raw_line(last, False)

    def _raw_line(self, raw: bytes, ended: bool) -> None:
        self.line += 1
        try:
            line = decode_line(raw[: LONGEST_LINE + 1])
            if _WEB_PAGE.match(line.lstrip()):
                raise LineError(
                    "this is a web page, not an orbit file; did a download fail?"
                )
            if len(raw) > LONGEST_LINE:
                raise LineError(
                    f"the line is past the limit of {LONGEST_LINE} characters"
                )
            if "=" in line and (joined := _JOINED.search(line)):
                before = line[: joined.start()]
                if before.replace("!", "").strip():
                    self._line(before, False)
                    line = line[joined.start() :]
            self._line(line, ended)
        except LineError as error:
            raise self.faults.error(self.line, error.cause) from None

    def _line(self, line: str, ended: bool) -> None:
        text = line.strip()
        if not text:
            return
        if text[0] == "!":
            if not ended or _ANNOUNCEMENT.match(text):
                self._open_comment = self.line
            return
        bare = text.partition("!")[0].rstrip()
        if entry := ENTRY.fullmatch(bare):
            if not self._in_header:
                self._begin_header()
            assert self.header is not None
            self.header.add(*entry.groups())
        elif self._in_header:
            self._end_header(bare)
        elif data := keyword_line(line):
            self._data(Line(self.line, *data, ended))
        elif re.match(r"\s+[A-Za-z]{3}\s+[+-]?\d*\.\d", line) and self._lines:
            self._data(Line(self.line, bare, "", ended))  # an unknown keyword
        elif row := split_row(text):
            self._row(*row, ended)
        else:
            self._loose.append(Line(self.line, bare, "", ended))
            if len(self._loose) > 1000:
                self.close_record()

    def _begin_header(self) -> None:
        if self._loose and self.header is not None:
            self.faults.note(
                self._loose[0].number, "this line is taken for the next file's title"
            )
        self._loose.clear()
        self.close_record()
        self.header, self._in_header, self._previous_row = Header(), True, ""

    def _end_header(self, text: str) -> None:
        assert self.header is not None
        if text.upper() != END:
            raise LineError(f"{text!r:.40} is neither a known header entry nor {END}")
        if "format" not in self.header.keys:
            raise LineError("the header lacks its 'format' line")
        self._in_header = False

    def _current_header(self, line: int) -> Header:
        header = self.header = self.header or Header()
        if "refsys" not in header.keys and not self._assumed:
            self._assumed = True
            lack = "the header has no 'refsys'" if header.keys else "there is no header"
            self.faults.note(line, f"{lack}, so the orbits are read as ECLM J2000")
        return header

    def _data(self, line: Line) -> None:
        if line.keyword not in ELEMENTS:
            self._open_comment = 0
            if not self._lines and self._loose:
                self._name = self._loose.pop().keyword
            # A stray line within a record spoils that record, not a new one.
            self._lines += [*self._loose, line]
            self._loose.clear()
            return
        name = self._loose.pop().keyword if self._loose else ""
        self.close_record()
        self._name, self._lines = name, [line]

    def _row(self, name: str, text: str, ended: bool) -> None:
        self.close_record()
        header = self._current_header(self.line)
        previous = None if ended else self._previous_row
        with self.faults.record(self.line, name):
            self.records.append(
                one_line_record(name, text, self.line, header, previous)
            )
            self._previous_row = text

    def close_record(self) -> None:
        """Finish the pending record, and refuse the lines that belong to none."""
        if lines := self._lines:
            self._lines = []
            with self.faults.record(lines[0].number, self._name):
                if lines[0].keyword not in ELEMENTS:
                    raise LineError(
                        f"expected a line of elements: {', '.join(ELEMENTS[:-1])}"
                    )
                if not self._name:
                    raise LineError("the elements have no name above them")
                header = self._current_header(lines[0].number)
                self.records.append(multi_line_record(self._name, lines, header))
        loose, self._loose, self._name = self._loose, [], ""
        for line in loose:
            self.faults.reject(
                line.number,
                f"{line.keyword!r:.50} is neither a whole one-line record nor a name "
                "followed by elements; is the file cut off, or not an orbit file?",
            )

    def finish(self) -> None:
        """Check the end of the file."""
        if self._in_header:
            raise self.faults.error(self.line, f"the file ends before {END}")
        if self.header is None and not self._lines:
            if not self._loose:
                cause = "the file is empty: it has no header and no orbit"
                raise self.faults.error(max(self.line, 1), cause)
            self.faults.skip_bad = False  # there is nothing to save
        complete = any(line.keyword in ("COV", "NOR") for line in self._lines)
        if self._open_comment and self._lines and not complete:
            self.faults.note(
                self._open_comment, "the file may be cut off at this comment"
            )
        self.close_record()
