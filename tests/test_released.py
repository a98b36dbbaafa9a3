"""The two promises: a release's programs keep working, and its files keep opening.

The reference data hold a folder per released commit, with tables that it wrote and a
record of the names, arguments, flags and columns that it offered.
"""

import argparse
import functools
import inspect
import itertools
import json
import operator
import re
import warnings

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table
from astropy.time import Time

import astropy_eclm as eclm
from astropy_eclm.cli import build_parser, main
from astropy_eclm.cli._abbreviations import ADDED_FLAGS
from tests.states import AU_KM, tdb

RELEASES = ["2054fe7", "5e0727b"]


@pytest.fixture(params=RELEASES)
def release(request, shared):
    return shared / "released" / request.param


@pytest.fixture
def record(release):
    return json.loads((release / "record.json").read_text())


@functools.cache
def results(folder):
    """The tables that the calls in the latest release's record give today."""
    # Gaia DR3 3411546266140512128, which Sierks hides on 2025-11-28.
    place = {"ra": 73.4161003759929, "dec": 20.3316626372542, "ref_epoch": 2000.0}
    star = Table([place | {"pmra": 1.097, "pmdec": -0.155, "phot_g_mean_mag": 12.13}])
    names = {"eclm": eclm, "u": u, "Time": Time, "STAR": star, "LATER": tdb(61400.0)}
    record = json.loads((folder / RELEASES[-1] / "record.json").read_text())
    for name, call in record["calls"].items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", eclm.EclmWarning)
            names[name] = eval(call, names)
    return names


@pytest.fixture
def tables(shared):
    return results(shared / "released")


def has_column(tables, table, column, unit):
    found = tables[table].columns.get(column)
    return found is not None and str(getattr(found, "unit", None)) == unit


def has_flag(parser, *words):
    word, *rest = words
    actions = parser._actions
    if word == "positional":
        return any(not action.option_strings for action in actions)
    if rest:
        (commands,) = (a for a in actions if isinstance(a, argparse._SubParsersAction))
        return word in commands.choices and has_flag(commands.choices[word], *rest)
    flag, _, choice = word.partition("=")
    return any(
        flag in action.option_strings
        and (not choice or action.choices is None or choice in action.choices)
        for action in actions
    )


def has_name(path, argument, claim):
    member = eclm
    for name in path.split("."):
        if not hasattr(member, name):
            return False
        member = getattr(member, name)
    if argument is None:
        return not claim or claim[3:] in [base.__name__ for base in member.__mro__]
    parameters = inspect.signature(member).parameters
    if (found := parameters.get(argument)) is None:
        return False
    if claim == "optional":
        return found.default is not found.empty
    return not claim or (
        found.kind is found.POSITIONAL_OR_KEYWORD
        and claim == f"at {list(parameters).index(argument)}"
    )


def is_offered(line, parser, tables):
    if line.startswith("eclm "):
        return has_flag(parser, *line.split()[1:])
    if column := re.fullmatch(r"(\w+)\[(\w+)\] (.+)", line):
        return has_column(tables, *column.groups())
    name = re.fullmatch(r"astropy_eclm\.([\w.]+)(?:\((\w+)\))? ?(.*)", line)
    return has_name(*name.groups())


def test_all_that_a_release_offered_is_still_there(record, tables):
    parser = build_parser()
    assert [x for x in record["offered"] if not is_offered(x, parser, tables)] == []


def test_every_release_is_tested_and_keeps_its_abbreviations(shared):
    folders = [path.parent.name for path in shared.glob("released/*/record.json")]
    assert sorted(folders) == sorted(RELEASES)
    assert list(ADDED_FLAGS) == RELEASES


def test_the_abbreviations_are_those_of_the_recorded_flags(release, record):
    recorded = {x for x in record["offered"] if re.fullmatch(r"eclm .*--[a-z-]+", x)}
    listed = {
        " ".join(["eclm", *command.split(), f"--{name}"])
        for earlier in RELEASES[: RELEASES.index(release.name) + 1]
        for command, names in ADDED_FLAGS[earlier].items()
        for name in names.split()
    }
    assert listed == recorded


@pytest.mark.parametrize("release", RELEASES[1:], indirect=True)
def test_defaults_are_as_released(record):
    def default(entry):
        function, argument = entry.removesuffix(")").split("(")
        found = operator.attrgetter(function)(eclm)
        return str(inspect.signature(found).parameters[argument].default)

    assert {entry: default(entry) for entry in record["defaults"]} == record["defaults"]


@pytest.mark.parametrize("release", RELEASES[1:], indirect=True)
def test_new_columns_come_last(record, tables):
    for name, columns in record["column_order"].items():
        assert tables[name].colnames[: len(columns)] == columns, name


@pytest.mark.parametrize(
    "line",
    [
        "astropy_eclm.absent",
        "astropy_eclm.InputError is KeyError",
        "astropy_eclm.propagate(absent)",
        "astropy_eclm.propagate(time) at 0",
        "astropy_eclm.propagate(orbits) optional",
        "eclm plot sky --absent",
        "eclm propagate --preset=absent",
        "ephemeris[ra] rad",
    ],
)
def test_a_broken_promise_would_be_seen(line, tables):
    assert not is_offered(line, build_parser(), tables)


@pytest.mark.parametrize("reader", [Table.read, eclm.read_orbits])
@pytest.mark.parametrize("suffix", ["ecsv", "fits", "eq1"])
def test_stored_orbits_open_whole(release, record, suffix, reader):
    stored = record["stored"][f"orbits.{suffix}"]
    orbits = reader(release / f"orbits.{suffix}")
    assert set(stored["columns"]) <= set(orbits.colnames)
    later = eclm.propagate(orbits, tdb(61400.0), covariance=True)
    # The release's own positions. Its default forces differed by metres a year, whereas
    # the loss of Apophis' A2 would be 2 km.
    miss_au = later["coord"].cartesian.xyz.value.ravel() - stored["outcome"][:6]
    assert np.abs(miss_au).max() * AU_KM < 0.3
    assert np.isfinite(later["covariance"]).all()
    assert list(later["fitted"]) == ["", "A2"]


@pytest.mark.parametrize("release", RELEASES[1:], indirect=True)
@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
def test_a_stored_fit_opens_whole(release, record, suffix):
    stored = record["stored"][f"fitted.{suffix}"]
    orbit = eclm.read_orbits(release / f"fitted.{suffix}")
    assert orbit.colnames == stored["columns"]
    later = eclm.propagate(orbit, tdb(61400.0), covariance=True)
    miss_au = later["coord"].cartesian.xyz.value.ravel() - stored["outcome"][:3]
    assert np.abs(miss_au).max() * AU_KM < 0.001  # the main belt's forces are the same


@pytest.mark.parametrize("release", RELEASES[1:], indirect=True)
@pytest.mark.parametrize("suffix", ["ecsv", "fits", "psv"])
def test_stored_observations_open_whole(release, record, suffix):
    stored = record["stored"][f"observations.{suffix}"]
    observations = eclm.read_observations(release / f"observations.{suffix}")
    assert set(stored["columns"]) <= set(observations.colnames)
    assert observations["ra"][:4].tolist() == stored["outcome"]


@pytest.mark.parametrize("reader", [Table.read, eclm.read_table])
@pytest.mark.parametrize(
    ("release", "file"),
    [
        *itertools.product(RELEASES, ["events.ecsv", "events.fits", "events.csv"]),
        *itertools.product(RELEASES[1:], ["local.ecsv", "local.fits"]),
    ],
    indirect=["release"],
)
def test_stored_events_open_whole(release, record, file, reader):
    stored, events = record["stored"][file], reader(release / file)
    assert set(stored["columns"]) <= set(events.colnames)
    path = eclm.shadow_path(events[0])
    # Latitudes on the release's own path; 1e-5 degrees are a metre.
    gaps = np.abs(np.subtract.outer(path["lat"].value, stored["outcome"]))
    assert gaps.min(axis=0).max() < 1e-5
    assert len(eclm.local_circumstances(events, "950")) == 1


@pytest.mark.parametrize("suffix", ["ecsv", "fits", "eq1"])
def test_the_command_reads_stored_orbits(release, capsys, suffix):
    assert main(["show", str(release / f"orbits.{suffix}")]) == 0
    assert "99942" in capsys.readouterr().out
