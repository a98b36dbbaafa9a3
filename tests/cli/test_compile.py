import ast
from pathlib import Path

import astropy_eclm as eclm
from astropy_eclm.cli import main
from astropy_eclm.dynamics import trajectory_kernel
from astropy_eclm.dynamics.kernel.entry import KERNELS
from astropy_eclm.fields import screen_kernel as field_kernel
from astropy_eclm.io.oef import scanner
from astropy_eclm.occultation import checksum_kernel, screen_kernel
from astropy_eclm.stars import index_kernel

CODE = [
    *KERNELS.values(),
    trajectory_kernel.evaluate,
    trajectory_kernel.largest,
    scanner.scan,
    field_kernel.pair_up,
    screen_kernel.seen_from_earth,
    checksum_kernel.add_numbers,
    index_kernel.place_stars,
    index_kernel.enclose,
    index_kernel.find_in_strips,
]


def test_nothing_is_left_to_compile(capsys):
    assert main(["compile"]) == 0
    printed = capsys.readouterr().out
    assert all(str(code.folder) in printed for code in CODE)
    signatures = [list(code.dispatcher.signatures) for code in CODE]
    assert all(signatures)

    orbits = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    eclm.occultations(orbits, eclm.read_stars(eclm.EXAMPLE_STARS), "2025-11-27", "+2d")
    eclm.propagate(orbits, "2026-01-01", covariance=True, method="rkf78")
    assert [code.dispatcher.signatures for code in CODE] == signatures


def test_the_command_knows_every_module_with_compiled_code():
    users = {
        file.stem
        for file in Path(eclm.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(node, ast.ImportFrom) and node.module == "utils.compiling"
    }
    assert users == {
        Path(code.dispatcher.py_func.__code__.co_filename).stem for code in CODE
    }


def test_the_command_fails_if_the_code_cannot_be_kept(monkeypatch, capsys):
    monkeypatch.setattr(scanner.scan, "folder", None)
    assert main(["compile"]) == 1
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err
