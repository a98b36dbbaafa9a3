"""The registry of the results' columns, and its builder."""

import re
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.table import Column

from astropy_eclm.tables import columns
from astropy_eclm.tables.columns import Definition, ResultColumns

KINDS = {k: x for k, x in vars(columns).items() if isinstance(x, ResultColumns)}
SIZES = ResultColumns({"size": Definition("Size of the body", u.km, ".1f", ".3f")})


def test_a_column_gets_its_definition_and_nan_is_masked():
    size = SIZES.table(size=np.array([1.0, np.nan]))["size"]
    assert (size.unit, size.format) == (u.km, ".3f")
    assert size.description == "Size of the body"
    assert size.mask.tolist() == [False, True]
    assert np.isnan(size.filled()[1])
    assert type(SIZES.column("size", np.ones(2))) is Column
    assert type(SIZES.column("size", np.array([np.nan]), mask_nan=False)) is Column


def test_a_print_format_of_one_table_leaves_its_base_alone():
    coarse = ResultColumns({}, base=SIZES, print_formats={"size": ".0f"})
    assert (coarse["size"].print_format, SIZES["size"].print_format) == (".0f", ".1f")


def test_descriptions_fit_in_a_fits_header_and_stand_alone():
    for kind in KINDS.values():
        for column in kind.own.values():
            assert column.description.isascii()
            assert not re.match("(Of|From|As|At|In|Its) ", column.description)


def test_the_manual_lists_every_kind_of_table():
    pages = (Path(__file__).parents[2] / "docs").glob("*.rst")
    manual = "".join(page.read_text(encoding="utf-8") for page in pages)
    assert set(re.findall(r"\.\. result-columns:: (\w+)", manual)) == set(KINDS)
