import gzip
import json
import string

import numpy as np
import pytest
from astropy.table import MaskedColumn, Table

from astropy_eclm.errors import InputError
from astropy_eclm.orbits.designations import (
    labels,
    pack_designation,
    parse_name,
    unpack_designation,
    unpack_designations,
    unpacked_form,
)

# Pairs from the MPC's catalogues, and the ends of each form's range.
PAIRS = {
    "00001": "1",
    "99999": "99999",
    "A0345": "100345",
    "z9999": "619999",
    "~0000": "620000",
    "~18Tn": "890927",
    "~zzzz": "15396335",
    "J95X00A": "1995 XA",
    "K07Tf8A": "2007 TA418",
    "K26Cz9Z": "2026 CZ619",
    "_QC0000": "2026 CA620",
    "_EW002J": "2014 WT625",
    "I01A00A": "A801 AA",
    "J23Y13O": "A923 YO13",
    "J25B00D": "1925 BD",
    "PLS6344": "6344 P-L",
    "T3S5142": "5142 T-3",
    "0001P": "1P",
    "0002I": "2I",
    "0073P     bt": "73P-BT",
    "CJ95O010": "C/1995 O1",
    "DJ93F02a": "D/1993 F2-A",
    "PJ99XC0N": "P/1999 XN120",
    "CH60A010": "C/1760 A1",
    "J95O010": "1995 O1",
}


@pytest.mark.parametrize(("packed", "plain"), PAIRS.items())
def test_pairs(packed, plain):
    assert unpack_designation(packed) == plain
    assert pack_designation(plain) == pack_designation(plain.lower()) == packed
    assert parse_name(packed).name == plain
    assert unpack_designations(np.array([packed], "S12"))[0] == plain


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        (np.int64(433), ("433", "", "")),
        (b" (17030) ", ("17030", "", "")),
        ("(4) Vesta", ("4", "", "Vesta")),
        ("(6957) 1988 HA", ("6957", "1988 HA", "")),
        ("5480 (1989 YK8)", ("5480", "1989 YK8", "")),
        ("1776 Kuiper (2520 P-L)", ("1776", "2520 P-L", "Kuiper")),
        ("101955 Bennu (1999 RQ36) (2101955)", ("101955", "1999 RQ36", "Bennu")),
        ("1714 Sy", ("1714", "", "Sy")),
        ("1999 Hirayama", ("1999", "", "Hirayama")),
        ("(2022 OU15)", ("", "2022 OU15", "")),
        ("2024_yr4", ("", "2024 YR4", "")),
        ("k24y04r", ("", "2024 YR4", "")),
        ("1801AA", ("", "A801 AA", "")),
        ("6344P-L", ("", "6344 P-L", "")),
        ("(A/2018 W3)", ("", "A/2018 W3", "")),
        ("c2014un271", ("", "C/2014 UN271", "")),
        ("C/-146 P1", ("", "C/-146 P1", "")),
        ("C/2020 F3 NEOWISE", ("", "C/2020 F3", "NEOWISE")),
        ("Hale-Bopp (C/1995 O1)", ("", "C/1995 O1", "Hale-Bopp")),
        ("D/1993 F2-P1 (Shoemaker-Levy 9)", ("", "D/1993 F2-P1", "Shoemaker-Levy 9")),
        ("432P/", ("432P", "", "")),
        ("1P/1982 U1 (Halley)", ("1P", "P/1982 U1", "Halley")),
        ("213P/Van Ness-B", ("213P-B", "", "Van Ness")),
        ("213P-B/Van Ness", ("213P-B", "", "Van Ness")),
        ("292P/Tsuchinshan-Li", ("292P", "", "Tsuchinshan-Li")),
        ("1I/'Oumuamua (A/2017 U1)", ("1I", "A/2017 U1", "'Oumuamua")),
    ],
)
def test_spellings(text, parts):
    assert parse_name(text) == parts


@pytest.mark.parametrize(
    "text",
    [
        "2024 YI",
        "1999 FCC",
        "2024 YR4x",
        "2024 Y",
        "HGB4004",
        "0",
        "",
        "my (own)",
        "٤٣٣",
    ],
)
def test_other_text_is_taken_for_no_number(text):
    assert parse_name(text) == ("", "", text)
    with pytest.raises(InputError, match="no packed form"):
        pack_designation(text)
    with pytest.raises(InputError, match="not a packed"):
        unpack_designation(text)


@pytest.mark.parametrize("name", [15396336, "1999 AA620", "D/1993 F2-P1"])
def test_beyond_the_packed_forms(name):
    with pytest.raises(InputError, match="no packed form"):
        pack_designation(name)


def test_random_round_trips():
    rng = np.random.default_rng(1)
    letters = list(string.ascii_uppercase.replace("I", ""))
    names = [str(int(10**x)) for x in rng.uniform(0, 7.18, 500)]
    for _ in range(500):
        half, letter = rng.choice(letters[:-1]), rng.choice(letters)
        cycle = int(10 ** rng.uniform(0, 5)) - 1 or ""
        names.append(f"{rng.integers(2000, 2062)} {half}{letter}{cycle}")
        names.append(f"C/{rng.integers(-299, 2100)} {half}{rng.integers(1, 620)}")
    packed = [pack_designation(name) for name in names]
    assert [unpack_designation(text) for text in packed] == names
    assert unpack_designations(np.array(packed, "S")).tolist() == names


def test_a_column_of_damaged_fields_unpacks_as_each_does():
    rng = np.random.default_rng(2)
    fields = rng.choice([text.ljust(7) for text in PAIRS if len(text) < 8], 5000)
    codes = fields.astype("S7").view(np.uint8).reshape(-1, 7)
    codes[np.arange(5000), rng.integers(7, size=5000)] = rng.integers(32, 256, 5000)
    texts = [row.tobytes().decode("latin-1").strip(" ") for row in codes]
    expected = [unpacked_form(text) or text for text in texts]
    assert unpack_designations(codes).tolist() == expected
    assert unpack_designations(codes[:0]).shape == (0,)


def test_skyfield_agrees():
    mpc = pytest.importorskip("skyfield.data.mpc")
    # Skyfield unpacks comets' designations only, and has its own way with fragments.
    for packed in "CJ95O010", "CK20F030", "PK04V030", "AK17U070":
        assert unpack_designation(packed) == mpc.unpack(packed)


@pytest.mark.parametrize("file", ["MPCORB_2026_extract.DAT", "NEA_2019.txt.gz"])
def test_the_mpcs_packed_and_readable_columns_agree(shared, file):
    content = (shared / "orbits/files/mpcorb" / file).read_bytes()
    content = gzip.decompress(content) if file.endswith(".gz") else content
    lines = [
        x for x in content.splitlines() if x[20:21].isupper() and x[166:194].strip()
    ]
    assert len(lines) > 10_000
    names = unpack_designations(np.array([line[:7] for line in lines]))
    assert names.tolist() == [parse_name(line[166:194]).name for line in lines]
    assert [pack_designation(name) for name in names] == [
        line[:7].decode().strip() for line in lines
    ]


@pytest.mark.parametrize("year", [2020, 2021, 2026])
def test_the_mpcs_comets(shared, year):
    path = shared / f"orbits/files/cometels/CometEls_{year}.txt"
    for line in path.read_text().splitlines():
        body = parse_name(line[102:158])
        assert body.is_comet
        assert body.label == line[102:158].strip()
        assert unpack_designation(line[:12]) == body.name
        assert pack_designation(body.name) == line[:12].strip()


@pytest.mark.parametrize("kind", ["asteroids", "comets"])
def test_jpls_full_names_are_all_told_apart(shared, kind):
    reply = json.loads(
        (shared / f"orbits/files/sbdb_query/{kind}_2022.json").read_text()
    )
    column = reply["fields"].index("full_name")
    bodies = [parse_name(row[column]) for row in reply["data"]]
    assert all(body.number or body.designation for body in bodies)
    assert len({body.name for body in bodies}) == len(bodies)
    assert all(parse_name(body.label).name == body.name for body in bodies)


def test_labels():
    table = Table({"name": ["4", "2024YR4", "1P", "C/1995 O1", "5", "mine"]})
    assert labels(table).tolist() == list(table["name"])
    proper = ["Vesta", "", "Halley", "Hale-Bopp", "hidden", "Eros"]
    table["proper_name"] = MaskedColumn(proper, mask=np.arange(6) == 4)
    expected = ["(4) Vesta", "2024YR4", "1P/Halley", "C/1995 O1 (Hale-Bopp)", "5"]
    assert labels(table).tolist() == [*expected, "mine"]
    assert labels(table[0]).tolist() == ["(4) Vesta"]
    assert labels(table[4]).tolist() == ["5"]


def test_subscripts():
    assert parse_name("(15760) 1992 QB₁") == parse_name("(15760) 1992 QB1")
    assert pack_designation("2007 TA₄₁₈") == "K07Tf8A"
