"""The commands' folders of parts, their workers and their memory check."""

import socket
from pathlib import Path

import pytest

import astropy_eclm as eclm
from astropy_eclm.cli import build_parser, main
from astropy_eclm.utils import parallel
from tests.cli.parsers import flags_of, parsers_of
from tests.parts import assert_same_table

pytest.importorskip("pyarrow")

EPHEMERIS = "ephemeris example example-neo --start 2025-11-28 --stop +2d"
FIELD = "field example --centre 73.4,20.3 --radius 1deg --at 2025-11-28"
PROPAGATE = "propagate example --to 61007 --to 61100"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        found = main(command.split())
        out, err = capsys.readouterr()
        assert found == status, err
        return err if status else out

    return run


@pytest.mark.parametrize(
    "command", [EPHEMERIS, FIELD, f"{PROPAGATE} --origin ssb", f"{PROPAGATE} --orbits"]
)
def test_a_folder_holds_what_a_file_does(run, command):
    run(f"{command} -o out/ --threads 1")
    run(f"{command} -o out")  # which is now a folder
    run(f"{command} -o out.ecsv")
    run("show out -o again.ecsv")
    run("show out.ecsv -o expected.ecsv")
    assert_same_table(eclm.read_table("again.ecsv"), eclm.read_table("expected.ecsv"))
    assert (
        run("show out") == run("show out.ecsv") == run("show out/part-000000.parquet")
    )


def test_a_folder_of_states_is_a_source_of_orbits(run):
    run(f"{PROPAGATE} -o out/")
    assert run("ephemeris out --at 2025-11-28").count("17030") == 2
    assert "differs in: frame and origin" in run(f"{PROPAGATE} --origin ssb -o out/", 1)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{EPHEMERIS} -o out/ --format csv", "are Parquet"),
        (f"{FIELD} -o out/ --regions a.reg", "not a folder"),
        (f"{EPHEMERIS} --threads 0", "--threads must be"),
        ("convert example -o .", "is a folder"),
    ],
)
def test_refusals(run, command, message):
    assert message in run(command, 1)
    assert not Path("out").exists()


def test_an_unreachable_scheduler(run):
    dask = pytest.importorskip("dask")
    pytest.importorskip("distributed")  # first, or its settings would go with ours
    with (
        socket.socket() as closed,
        dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}),
    ):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert "cannot reach a Dask" in run(f"{EPHEMERIS} --scheduler {address}", 1)


def test_the_commands_of_long_jobs_take_workers():
    parsers = parsers_of(build_parser())
    for name in (
        *("ephemeris", "field", "propagate", "approaches", "impacts"),
        *("risk", "spk", "tonight", "fit", "residuals"),
    ):
        assert {"--threads", "--scheduler"} <= set(flags_of(parsers[name])), name


def test_the_advice_for_a_result_too_large_to_write_works(run, monkeypatch):
    monkeypatch.setattr(parallel, "_available_bytes", lambda: 1e8)
    command = "ephemeris example --start 2025-11-28 --stop +1d --step 2s"
    assert "-o FOLDER/" in run(f"{command} -o out.txt", 1)
    run(f"{command} -o out/")
    assert len(eclm.read_table("out")) == 43201
