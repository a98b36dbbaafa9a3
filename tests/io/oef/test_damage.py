"""Files as people save and type them, and files that are broken."""

import contextlib
import gzip
import io
import pickle
import re
import warnings

import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_array_equal

import astropy_eclm as eclm
from astropy_eclm.io.oef import groups, scanner
from astropy_eclm.io.oef.parser import split_numbers
from astropy_eclm.tables import source
from tests.io.oef.samples import (
    CATALOGUE,
    HEADER,
    RECORD,
    ROW,
    ROWS_HEADER,
    SIERKS,
    YARKOVSKY,
    assert_same,
    matrix_lines,
    random_covariance,
)
from tests.states import state_of

read = eclm.read_orbits
COMMENT = "! Müller’s orbit, 5°\n"


def each_line(change):
    return lambda text: "".join(map(change, text.splitlines(keepends=True)))


SAME = {
    "utf-8 mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: (COMMENT + t).encode("utf-16"),
    "utf-16 bare": lambda t: t.encode("utf-16-be"),
    "windows-1252": lambda t: (COMMENT + t + COMMENT).encode("cp1252"),
    "latin-1 hard blanks": lambda t: t.replace(" ", "\xa0").encode("latin-1"),
    "hard blanks": lambda t: t.replace(" ", "\xa0"),
    "crlf": lambda t: t.replace("\n", "\r\n") + "\x1a",
    "cr": lambda t: t.replace("\n", "\r"),
    "tabs": lambda t: re.sub(" +", "\t", t),
    "lower case": lambda t: t.lower().replace("p-l", "P-L"),
    "lost blank": each_line(lambda line: line.lstrip(" ")),
    "added blank": each_line(lambda line: "  " + line),
    "blank lines": each_line(lambda line: line + " \n\n"),
    "title": lambda t: "Orbits for Friday\n=================\n" + t,
    "wrong rectype": lambda t: (
        t.replace("'ML'", "'xx'").replace("'1L'", "'ML'").replace("'xx'", "'1L'")
    ),
    "D exponents": lambda t: re.sub(r"E(?=[+-])", "D", t),
    "touching signs": lambda t: re.sub(r"(?<=[\dVR]) +-", "-", t),
    "touching exponents": lambda t: re.sub(r"(E[+-]\d\d) +(?=\d\.)", r"\1", t),
    "decimal commas": lambda t: re.sub(r"(?<!OEF\d)(?<=\d)\.(?=\d)", ",", t),
    "comma separators": lambda t: re.sub(r"(?<=\d) +(?=-?\d+\.)", ", ", t),
    "typeset minus": lambda t: t.replace(" -", " \u2212"),
    "trailing comments": each_line(lambda line: line[:-1] + " ! checked\n"),
    "no last newline": str.rstrip,
}


@pytest.mark.parametrize("change", SAME)
@pytest.mark.parametrize(
    "clean", [SIERKS, YARKOVSKY, CATALOGUE], ids=["equ", "ngr", "1L"]
)
def test_a_variant_gives_the_clean_table(tmp_path, change, clean):
    data = SAME[change](clean)
    (tmp_path / "file.txt").write_bytes(
        data if isinstance(data, bytes) else data.encode()
    )
    assert_same(Table.read(tmp_path / "file.txt"), read(clean))


@pytest.mark.parametrize("joint", ["\n", "", "\n\ufeff", "\n! the end"])
def test_files_joined_with_cat(joint):
    parts = [SIERKS, CATALOGUE, YARKOVSKY.replace("ECLM", "EQUM"), SIERKS]
    assert_same(read(joint.join(part.rstrip() for part in parts) + "\n"), read(parts))


@pytest.mark.parametrize(
    ("text", "decimals", "expected"),
    [
        ("57291.958166123.459530333631", 6, [57291.958166, 123.459530333631]),
        ("13.290100.000", 3, [13.29, 100.0]),
        ("13.290-10.000", 3, [13.29, -10.0]),
        ("-2.5E+0012.25", None, [-2.5, 12.25]),
        ("1.5-101 1.5-101.5 2d3 .5", None, [1.5e-101, 1.5, -101.5, 2000, 0.5]),
    ],
)
def test_fields_that_touch(text, decimals, expected):
    assert list(map(float, split_numbers(text, decimals))) == expected


def test_records_without_a_header_draw_a_warning():
    with pytest.warns(eclm.OrbitFileWarning, match="no header.*ECLM J2000"):
        assert_same(Table.read(RECORD, format="eq1"), read(HEADER + RECORD))


def changed(old, new):
    assert old in HEADER + RECORD
    return (HEADER + RECORD).replace(old, new)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("", 1, "empty"),
        ("\n<!DOCTYPE html>\n<html>", 2, "web page"),
        ("Not Found\n", 1, "not an orbit file"),
        ("ab\n\0\1", 2, "binary"),
        (HEADER[:-14], 3, "END_OF_HEADER"),
        (changed("OEF2.0", "OC-OEF1.0"), 1, "OC-OEF1.0"),
        (changed("J2000", "OFDATE"), 3, "ECLM OFDATE"),
        (changed("ECLM", "EQUT"), 3, "EQUT"),
        (changed("END", "refsys = EQUM J2000\nEND"), 4, "twice"),
        (HEADER + "x1\n", 5, "cut off"),
        (changed("x1\n", ""), 5, "no name"),
        (changed("KEP", "ATT"), 6, "ATT"),
        (changed("KEP 2.5 0.125 10.5", "EQU -2.5 0.1 0.1"), 6, "a is <= 0"),
        (changed("KEP 2.5 0.125 10.5", "EQU -2.5 0.9 0.9"), 6, "a is <= 0"),
        (changed("KEP 2.5 0.125 10.5", "EQU 2.5 0.9 0.9"), 6, "e is >= 1"),
        (changed("0.125", "-0.125"), 6, "negative"),
        (changed("2.5", "1e300"), 6, "extreme"),
        (changed("0.125", "NaN"), 6, "NaN"),
        (changed("0.125", "1e999"), 6, "finite"),
        (changed("0.125", "******"), 6, "too large for its field"),
        (changed("0.125", "0,125"), 6, "commas"),
        (changed("2.5 0.125 10.5 80.25 70.5 30.75", "2,5,0,1,10,80"), 6, "commas"),
        (changed("0.125 10.5", "0.12510.5"), 6, "not a number"),
        (changed(" 30.75", ""), 6, "5 numbers"),
        (changed(" MJD 61000.0 TDT\n", ""), 6, "no epoch"),
        (changed(" TDT", ""), 7, "time scale"),
        (changed("61000.0", "61,000.0"), 7, "commas"),
        (changed("61000.0", "2461000.5"), 7, "Julian date"),
        (changed("MJD", "JD"), 7, "an MJD"),
        (changed("MJD 61000.0", "CAL 2025/02/30 00:00:00"), 7, "not a date"),
        (HEADER + RECORD + " JD 2461000.5 TDT\n", 8, "second"),
        (HEADER + RECORD + " XYZ 1.0 2.0\n", 8, "XYZ"),
        (HEADER + RECORD + " LSP 1 2 7 2\n", 8, "NGR has 0"),
        (HEADER + RECORD + " NGR 0.0 1.0\n", 8, "LSP announces 0"),
        (HEADER + RECORD + " LSP 1 2 7\n", 8, "dimension 7"),
        (HEADER + RECORD + " LSP 1 2 7 3\n", 8, "from 1 to 2"),
        (HEADER + RECORD + " LSP 1 3 9 1 2 3\n", 8, "Marsden"),
        (HEADER + RECORD + " LSP 3 3 6\n", 8, "Yabushita"),
        (HEADER + RECORD + " LSP 2 3 6\n NGR 12.5 3.0 0.1\n", 6, "Yeomans-Chodas"),
        (HEADER + RECORD + " APR YAR 0.0 1.0\n", 8, "no parameter"),
        (HEADER + RECORD + " LSP 1 2 99999 2\n", 8, "limit of 32"),
        (HEADER + RECORD + " COV 1.0 2.0 3.0\n" * 200, 184, "limit of dimension"),
        (HEADER + RECORD + " COV 1.0 2.0 3.0\n" * 6, 13, "18 numbers"),
        (HEADER + "!" * 5000, 5, "limit of 4096"),
        (YARKOVSKY[:-9] + "\n", 21, "lacks the exponent"),
        (CATALOGUE + ROW[:-22] + "\n" + ROW, 8, "lacks the exponent"),
        (ROW, 1, "'elem'"),
        (CATALOGUE + ROW.replace(" -0.12  0", ""), 8, "8 numbers"),
        (CATALOGUE + ROW[:40] + "\n", 8, "whole one-line record"),
        (CATALOGUE + ROW[8:], 8, "name"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, text, line, cause):
    (tmp_path / "bad.eq1").write_text(text)
    with pytest.raises(
        eclm.OrbitFileError, match=rf"bad\.eq1, line {line}: .*{cause}"
    ) as caught:
        Table.read(tmp_path / "bad.eq1")
    assert isinstance(caught.value, ValueError)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_cut_archive_is_refused(tmp_path):
    (tmp_path / "cut.eq1.gz").write_bytes(gzip.compress(SIERKS.encode())[:-40])
    with pytest.raises(eclm.OrbitFileError, match=r"cut\.eq1\.gz"):
        read(tmp_path / "cut.eq1.gz")


def test_bad_records_are_skipped_and_listed_on_request():
    bad = [
        RECORD.replace("0.125", "?"),
        RECORD.replace("2.5", "-2.5"),
        RECORD + "noise\n MAG 1.0 0.1\n",
        "lonely\n",
    ]
    text = HEADER + "".join(
        fault + RECORD.replace("x1", f"good{k}") for k, fault in enumerate(bad)
    )
    with pytest.warns(eclm.OrbitFileWarning, match="4 bad records"):
        table = Table.read(text, format="eq1", skip_bad=True)
    assert list(table["name"]) == ["good0", "good1", "good2", "good3"]
    assert [re.search(r"line (\d+)", entry)[1] for entry in table.meta["skipped"]] == [
        "6",
        "12",
        "20",
        "25",
    ]


@pytest.mark.parametrize(
    "whole",
    [YARKOVSKY, CATALOGUE, ROWS_HEADER + ROW[:-16] + "\n"],
    ids=["ngr", "1L", "one row"],
)
def test_a_cut_at_any_byte_never_changes_a_number(whole):
    expected, refused = read(whole), 0
    for end in range(whole.index("END_OF_HEADER") + 14, len(whole)):
        try:
            table = read(whole[:end])
        except eclm.OrbitFileError:
            refused += 1
            continue
        for name in set(table.colnames) - {"coord", "epoch", "H", "G"}:
            assert_array_equal(
                table[name], expected[name][: len(table)], err_msg=whole[:end]
            )
        assert_array_equal(
            state_of(table["coord"]), state_of(expected["coord"])[: len(table)]
        )
    assert refused > 0.5 * (len(whole) - len(HEADER))


def mutated(data, rng):
    data = bytearray(data)
    pieces = [
        b"\n",
        b" ",
        b"!",
        b",",
        b".",
        b"-",
        b"E",
        b"9" * 30,
        b"'",
        b"=",
        b"*",
        b"\xff",
        b"e308",
        b" COV",
        b"END_OF_HEADER\n",
        b"\xd9\xa3",
        b"",
    ]
    for _ in range(rng.integers(1, 4)):
        at, source = rng.integers(len(data), size=2)
        new = (
            pieces[rng.integers(len(pieces))]
            if rng.random() < 0.7
            else data[source : source + rng.integers(90)]
        )
        data[at : at + rng.choice([0, 1, 1, 5, 60])] = new
    return bytes(data)


def outcome(data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", eclm.EclmWarning)
        try:
            return read(data, **options), sorted(str(w.message) for w in caught)
        except eclm.OrbitFileError as error:
            return None, str(error)


@pytest.mark.parametrize("seed", range(4))
def test_fuzzed_files_are_read_or_refused_by_us(seed):
    rng, good = np.random.default_rng(seed), 0
    samples = [
        SIERKS,
        YARKOVSKY,
        CATALOGUE,
        YARKOVSKY.replace("ECLM", "EQUM").replace(
            "MJD 61000.0 TDT", "CAL 2025/11/21 00:00:00 UTC"
        ),
    ]
    for _ in range(400):
        with contextlib.suppress(UnicodeError), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*dubious year")
            table, _ = outcome(
                mutated(samples[seed].encode(), rng), skip_bad=rng.random() < 0.3
            )
        if table is not None:
            good += 1
            assert np.isfinite(state_of(table["coord"])).all()
    assert 20 < good < 380


def catalogue(one_line, size, rng):
    def record(k):
        a, e, i = rng.uniform([2, 0, 0], [3, 0.3, 30])
        elements = f"{a:.16E} {e:.15f} {i:.13f} 80.25 {360 * rng.random():.17g} 30.75"
        if one_line:
            return (
                f"'{k}' {61000 + k % 2}.0 {elements}"
                + " 15.25  0.15  0" * (k % 7 > 0)
                + "\n"
            )
        extra = (
            YARKOVSKY.partition("TDT\n")[2]
            if k % 5 == 0
            else matrix_lines("COV", random_covariance(6, k))
        )
        return f"{k}\n! elements\n KEP {elements}\n MJD 61000.0 TDT\n{extra}"

    return (
        (ROWS_HEADER if one_line else HEADER) + "".join(map(record, range(size)))
    ).encode()


@pytest.mark.parametrize(("one_line", "size"), [(True, 400), (False, 80)])
def test_the_bulk_reader_agrees_with_the_parser(monkeypatch, one_line, size):
    rng, scanned, scan = np.random.default_rng(5), [], groups._scanned
    monkeypatch.setattr(groups, "_MARGIN_BYTES", 1500)
    monkeypatch.setattr(groups, "_PIECE_BYTES", 9000)
    monkeypatch.setattr(source, "BLOCK_BYTES", 10_007)
    monkeypatch.setattr(
        groups, "_scanned", lambda *a: scanned.append(scan(*a)) or scanned[-1]
    )
    clean = catalogue(one_line, size, rng)
    for data in clean, *(mutated(clean, rng) for _ in range(40)):
        results = []
        for limit in 0, len(data) + 1:
            monkeypatch.setattr(groups, "BULK_BYTES", limit)
            results.append(outcome(data, skip_bad=len(data) % 2))
        (fast, said), (careful, expected) = results
        assert said == expected
        if careful is not None:
            assert_same(fast, careful)
    assert sum(map(bool, scanned)) > 40


@pytest.mark.parametrize("form", ["{:25.16E}", " {:.12f}", " {!r}"])
def test_uniform_rows_are_read_as_by_the_parser(monkeypatch, form):
    rng, taken, uniform = np.random.default_rng(7), [], groups._uniform
    monkeypatch.setattr(groups, "_MARGIN_BYTES", 200)
    monkeypatch.setattr(groups, "_PIECE_BYTES", 3000)
    monkeypatch.setattr(groups, "_scanned", lambda *a: [])
    monkeypatch.setattr(
        groups, "_uniform", lambda *a: taken.append(uniform(*a)) or taken[-1]
    )
    values = rng.uniform([2, 0, 0, 0, 0, 0], [3, 0.3, 30, 360, 360, 360], (60, 6))
    rows = [
        f"'{k}' 61000.0" + (form * 6).format(*row) + " 15.25 -0.12  0\n"
        for k, row in enumerate(values.tolist())
    ]
    clean = (ROWS_HEADER + "".join(rows)).encode()
    changes = [
        rows[30].replace("  0\n", " 0.5\n"),
        rows[30].replace("E+02 15", " 15").replace("E+01 15", " 15"),
        rows[30].replace("'30'", "MAG"),
        rows[30].replace("61000.0", "2461000.5"),
        rows[30].replace(" 15.25", "\n15.25"),
    ]
    for data in (
        clean,
        *(clean.replace(rows[30].encode(), row.encode()) for row in changes),
        *(mutated(clean, rng) for _ in range(25)),
    ):
        results = []
        for limit in 0, len(data) + 1:
            monkeypatch.setattr(groups, "BULK_BYTES", limit)
            results.append(outcome(data, skip_bad=True))
        (fast, said), (careful, expected) = results
        assert said == expected
        if careful is not None:
            assert_same(fast, careful)
    assert sum(map(bool, taken)) > 25


class Trickle(io.BytesIO):
    """Gives a few bytes at a time, as a pipe may."""

    def read(self, size):
        return super().read(min(size, 7))


@pytest.mark.parametrize(
    "saved", [SAME["crlf"], SAME["cr"], SAME["utf-16 bare"], SAME["hard blanks"]]
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_seams_between_blocks_change_nothing(monkeypatch, saved, pack):
    def stream(text):
        data = saved(text)
        return Trickle(pack(data.encode() if isinstance(data, str) else data))

    expected, lines = read(SIERKS), SIERKS.count("\n")
    for size in range(64, 84):
        monkeypatch.setattr(source, "BLOCK_BYTES", size)
        assert_same(read(stream(SIERKS)), expected)
        with pytest.raises(eclm.OrbitFileError, match=f"line {lines + 1}: .* binary"):
            read(stream(SIERKS + "x\0\n"))


def test_an_endless_line_is_refused_without_reading_it_all():
    stream = io.BytesIO(HEADER.encode() + b"1" * 5 * source.BLOCK_BYTES)
    with pytest.raises(eclm.OrbitFileError, match="past the limit"):
        read(stream)
    assert stream.tell() == source.BLOCK_BYTES


def test_the_scanner_rounds_as_python_does():
    rng = np.random.default_rng(6)
    values = rng.uniform(-1, 1, 60_000) * 10.0 ** rng.integers(-60, 60, 60_000)
    words = [f"{value:.{6 + k % 12}E}" for k, value in enumerate(values)]
    text = np.frombuffer(("x\n " + " ".join(words) + "\n").encode(), np.uint8)
    records, numbers = np.zeros((3, 6), np.int64), np.empty(len(words))
    assert scanner.scan(text, False, 10**7, records, numbers) == (1, 2)
    # What is too close to call it leaves out, for the parser.
    found, expected = (
        numbers[: records[1, scanner.FIRST_NUMBER]],
        np.array(words, float),
    )
    assert len(found) > 0.999 * len(words)
    assert_array_equal(found, expected[np.isin(expected, found)])
