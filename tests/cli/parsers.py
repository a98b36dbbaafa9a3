"""The parser of every command, for tests that go through all of them."""

import argparse


def parsers_of(parser, command=""):
    """Return a parser and those of its subcommands, by names such as "plot sky"."""
    found = {command: parser}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, child in action.choices.items():
                found |= parsers_of(child, f"{command} {name}".strip())
    return found


def flags_of(parser):
    return [flag for flag in parser._option_string_actions if flag.startswith("--")]
