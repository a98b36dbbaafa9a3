"""The dispatcher, and the arguments and output that the commands share."""

import argparse
import csv
import io
import os
import stat
import threading
import warnings

import numpy as np
import pytest
from astropy.table import MaskedColumn, Table
from astropy.time import Time

import astropy_eclm as eclm
from astropy_eclm import cli
from astropy_eclm.cli._output import add_output, emit
from tests.states import keplerian, state_of


def options(*words):
    parser = argparse.ArgumentParser()
    add_output(parser)
    return parser.parse_args([str(word) for word in words])


@pytest.fixture
def run_job(monkeypatch, capsys):
    """Run a function as a command; give the status and the standard error."""

    def run(job, *words):
        parser = cli.build_parser()
        add_output(parser)
        parser.set_defaults(run=lambda args: job())
        monkeypatch.setattr(cli, "build_parser", lambda: parser)
        return cli.main([str(word) for word in words]), capsys.readouterr().err

    return run


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (eclm.InputError("two\n  lines"), 1, "two lines"),
        (FileNotFoundError(2, "No such file", "a.eq1"), 1, "a.eq1: No such file"),
        (KeyError("x"), 1, "KeyError: 'x' ('eclm --traceback ...' shows where)"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_an_error_is_one_line(run_job, error, status, line):
    def job():
        raise error

    assert run_job(job) == (status, f"eclm: error: {line}\n")


def test_traceback_on_request(run_job):
    with pytest.raises(ZeroDivisionError):
        run_job(lambda: 1 / 0, "--traceback")


@pytest.mark.filterwarnings("always::astropy_eclm.EclmWarning")
def test_a_warning_is_one_line(run_job):
    def job():
        warnings.warn("take\ncare", eclm.EclmWarning, stacklevel=1)

    assert run_job(job) == (0, "eclm: warning: take care\n")


def test_any_name_can_be_printed(run_job, monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr("sys.stdout", terminal)
    assert run_job(lambda: print("Šteins", end="")) == (0, "")
    assert terminal.buffer.getvalue() == rb"\u0160teins"


def test_a_bad_argument_is_one_line(capsys):
    with pytest.raises(SystemExit, match="2"):
        cli.main(["nonsense"])
    assert capsys.readouterr().err.count("\n") == 1


def test_an_existing_file_is_refused_before_the_job(run_job, tmp_path):
    (tmp_path / "old.csv").touch()
    status, message = run_job(lambda: 1 / 0, "-o", tmp_path / "old.csv")
    assert status == 1
    assert "--overwrite" in message


@pytest.mark.parametrize(("suffix", "delimiter"), [("csv", ","), ("tsv", "\t")])
def test_text_never_becomes_a_formula(tmp_path, suffix, delimiter):
    risky = ["=1+1", "+A1", "-2+3", "@SUM(A1)", ' =HYPERLINK("a","b")']
    plain = ["2024YR4", "a,=b", "-12:30:00.5"]
    table = Table({"=name": risky + plain, "x": -1.5 * np.ones(8)})
    path = tmp_path / f"out.{suffix}"
    emit(table, options("-o", path))
    rows = list(csv.reader(path.read_text().splitlines(), delimiter=delimiter))
    assert rows[0] == ["'=name", "x"]
    assert [row[0] for row in rows[1:]] == ["'" + word for word in risky] + plain
    assert {row[1] for row in rows[1:]} == {"-1.5"}
    assert table["=name"][0] == "=1+1"


@pytest.mark.filterwarnings("ignore:.*cannot read it back")
@pytest.mark.parametrize("suffix", ["csv", "vot", "html", "txt"])
def test_plain_formats_keep_every_digit(tmp_path, suffix):
    orbits = keplerian([[np.e, 0.1, 5, 6, 7, 8]] * 2, covariance=[np.eye(6) / 3] * 2)
    orbits["a"].format = ".2f"
    orbits["seen"] = Time(MaskedColumn([61007.1, 0], mask=[0, 1]), format="mjd")
    path = tmp_path / f"out.{suffix}"
    emit(orbits, options("-o", path))
    formats = {"html": "ascii.html", "txt": "ascii.fixed_width_two_line"}
    back = Table.read(path, format=formats.get(suffix))
    assert back["a"][0] == np.e
    assert back["coord.x"][0] == state_of(orbits["coord"])[0, 0]
    assert back["covariance_5_5"][0] == 1 / 3
    assert back["seen"].tolist() == [61007.1, None]
    assert orbits["a"].format == ".2f"


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(self, path, **options):
        with open(path, "w") as file:
            file.write("half")
        raise OSError(28, "No space left on device")

    path = tmp_path / "old.ecsv"
    path.write_text("precious")
    monkeypatch.setattr(Table, "write", fail)
    with pytest.raises(eclm.InputError, match=r"old\.ecsv.*No space"):
        emit(Table({"x": [1]}), options("-o", path, "--overwrite"))
    assert path.read_text() == "precious"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs links, modes and named pipes")
def test_links_modes_and_pipes_survive(tmp_path):
    real, link, pipe = (tmp_path / f"{name}.csv" for name in ("real", "link", "pipe"))
    real.touch(mode=0o600)
    link.symlink_to(real)
    emit(Table({"x": [1]}), options("-o", link, "--overwrite"))
    assert link.is_symlink()
    assert (real.read_text(), stat.S_IMODE(real.stat().st_mode)) == ("x\n1\n", 0o600)

    os.mkfifo(pipe)
    received = []
    reader = threading.Thread(
        target=lambda: received.append(pipe.read_text()), daemon=True
    )
    reader.start()
    emit(Table({"x": [2]}), options("-o", pipe))
    reader.join(10)
    assert received == ["x\n2\n"]
    assert pipe.is_fifo()


def test_standard_output(capsys):
    table = Table({"x": np.arange(500)})
    emit(table, options(), heading=["numbers"])
    lines = capsys.readouterr().out.splitlines()
    assert (lines[0], len(lines)) == ("# numbers", 503)
    emit(table[:2], options("--format", "csv"))
    assert capsys.readouterr().out.split() == ["x", "0", "1"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["-o", "out.what"], "cannot tell the format"),
        (["--format", "what"], "unknown format"),
        (["-o", "missing/out.csv"], "no folder"),
    ],
)
def test_bad_outputs(tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(eclm.InputError, match=cause):
        emit(Table({"x": [1]}), options(*words))
    assert not list(tmp_path.iterdir())
