"""Opening and decoding, and the limits on what a file may cost."""

import bz2
import gzip
import io
import lzma

import pytest
from astropy.table import Table

import astropy_eclm as eclm
from astropy_eclm.tables import faults
from astropy_eclm.tables import source as text
from astropy_eclm.tables.faults import FileError
from tests.io.oef.samples import HEADER, SIERKS, assert_same

PACKS = [gzip.compress, bz2.compress, lzma.compress]


def lines(source, **options):
    with text.opened(source) as file:
        return list(file.lines(**options))


@pytest.mark.parametrize("pack", [bytes, *PACKS])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_lines_are_the_same_across_the_seams_of_blocks(monkeypatch, pack, encoding):
    data = pack(("é 1\r\n\r\nb\r" * 30 + "end").encode(encoding))
    for size in range(64, 70):
        monkeypatch.setattr(text, "BLOCK_BYTES", size)
        assert lines(data) == list(enumerate(["é 1", "", "b"] * 30 + ["end"], 1))


@pytest.mark.parametrize("pack", PACKS)
def test_a_damaged_archive_is_named(pack):
    data = pack(SIERKS.encode())
    assert_same(eclm.read_orbits(data), eclm.read_orbits(SIERKS))
    for damaged in data[:-20], data[:40] + bytes(50) + data[90:]:
        with pytest.raises(FileError, match="cannot be decompressed"):
            lines(damaged)


@pytest.mark.parametrize("pack", PACKS)
@pytest.mark.parametrize("read", [eclm.read_orbits, Table.read])
def test_a_file_may_expand_only_so_far(monkeypatch, tmp_path, pack, read):
    monkeypatch.setattr(text, "BLOCK_BYTES", 2**16)
    monkeypatch.setattr(text, "FREE_BYTES", 2**17)
    data = (HEADER + ("!" * 999 + "\n") * 1000).encode()
    (tmp_path / "orbits").write_bytes(pack(data))
    with pytest.raises(eclm.OrbitFileError, match="limit of 100 times"):
        read(tmp_path / "orbits")
    assert len(eclm.read_orbits(data)) == 0


def test_an_endless_line_is_not_read_to_its_end():
    stream = io.BytesIO(b"a\n" + b"1" * 3 * text.BLOCK_BYTES)
    with pytest.raises(FileError, match=r"line 2: .*past the limit"):
        lines(stream)
    assert stream.tell() == text.BLOCK_BYTES


def test_a_whole_text_has_a_limit():
    with text.opened("é\r\nb".encode("utf-16")) as file:
        assert file.text(10) == "é\nb"
    with text.opened(b"x" * 11) as file, pytest.raises(FileError, match="limit"):
        file.text(10)


def test_skipping_has_a_limit(monkeypatch):
    monkeypatch.setattr(faults, "MOST_SKIPPED", 3)
    with pytest.raises(eclm.OrbitFileError, match=r"line 8.*limit of 3 bad"):
        eclm.read_orbits(HEADER + "x\n" * 5, skip_bad=True)


def test_a_bomb_is_refused_before_any_of_it_is_given_out():
    bomb = gzip.compress(b"1,2\n" * 2**22)
    with pytest.raises(FileError, match="expands past the limit"), text.opened(bomb):
        pass
