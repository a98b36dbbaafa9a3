"""A prefix that a release accepted keeps its meaning, whatever flags are added."""

import argparse

import pytest

from astropy_eclm.cli import build_parser, main
from astropy_eclm.cli._abbreviations import ADDED_FLAGS, expand_abbreviations
from tests.cli.parsers import flags_of, parsers_of


def accepted_by_argparse(flags):
    """Return the flag that plain argparse takes each prefix for, if it takes it."""
    parser = argparse.ArgumentParser(add_help=False)
    parser.error = lambda message: 1 / 0
    for flag in flags:
        parser.add_argument(flag, dest="meant", action="store_const", const=flag)
    accepted = {}
    for prefix in {flag[:end] for flag in flags for end in range(3, len(flag) + 1)}:
        try:
            accepted[prefix] = parser.parse_args([prefix]).meant
        except ZeroDivisionError:
            continue
    return accepted


def test_every_prefix_of_every_released_flag():
    for command, parser in parsers_of(build_parser()).items():
        flags, promised = [], {}
        for added in ADDED_FLAGS.values():
            flags += [f"--{name}" for name in added.get(command, "").split()]
            promised |= accepted_by_argparse(flags)
        for prefix, flag in promised.items():
            assert flag in flags_of(parser)
            for value in "", "=a=b":
                words = expand_abbreviations([*command.split(), prefix + value])
                assert words == [*command.split(), flag + value]


def test_no_new_flag_is_spelt_like_a_released_abbreviation():
    for command, parser in parsers_of(build_parser()).items():
        for flag in flags_of(parser):
            assert expand_abbreviations([*command.split(), flag])[-1] == flag, command


def test_the_parser_keeps_them_when_flags_are_added():
    parser = build_parser()
    for flag in "--threads", "--scheduler", "--magnitude-limit":
        parser.add_argument(flag)
    parsers_of(parser)["propagate"].add_argument("--magnitude-limit")
    args = parser.parse_args(
        ["--t", "propagate", "example", "--t", "-5", "--sc=tt", "--thr", "2"]
    )
    assert (args.traceback, args.to) == (True, ["-5"])
    assert (args.scale, args.threads) == ("tt", 2)


@pytest.mark.parametrize("line", ["stars build --t", "show -- --n", "ephemeris --st"])
def test_other_words_are_left_alone(line):
    assert expand_abbreviations(line.split()) == line.split()


def test_a_command_line_of_the_first_release(capsys):
    assert (
        main(["ephemeris", "example", "--sta", "2025-11-20", "--sto", "2025-11-21"])
        == 0
    )
    assert "2025-11-21T00:00" in capsys.readouterr().out
