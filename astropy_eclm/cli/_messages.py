"""What the commands say on standard error, with advice in terms of their flags.

The functions under the commands advise on their own arguments, as in "give epoch=".
`in_shell_terms` rewrites that advice. An argument becomes the flag of the same name, so
only one whose flag has another name needs an entry here.
"""

import argparse
import re
import sys
import warnings
from collections.abc import Collection

from ..errors import EclmWarning
from ..tables.faults import printable_text

# The arguments of the readers, whose plain names are other flags in some commands.
_READER_FLAGS = {
    "epoch": "--file-epoch",
    "time_scale": "--file-scale",
    "frame": "--file-frame",
    "origin": "--file-origin",
}

# Advice that takes more than a change of name.
_REWORDINGS = {
    "to a folder with output=": "to a folder with -o FOLDER/",
    "drop covariance=False": "leave out --no-covariance",
    "use query_observations": "add --observations",
    "to_elements(orbits, kind), with": "the output of 'eclm convert --elements', with",
    "to_elements(orbits, 'cartesian')": "the output of 'eclm convert --elements "
    "cartesian'",
    "residuals and fit_orbits": "'eclm residuals' and 'eclm fit'",
    "the result of impact_points": "a table saved by 'eclm impacts'",
    "the result of close_approaches": "a table saved by 'eclm approaches'",
}

# The functions that mend an edited table, for which no command can stand.
_PYTHON_FUNCTION = r"\b(?:from_elements|to_elements|make_orbits)\b(?!\.\w)"

_FLAG = r"--[a-z-]+"
_VALUE = r"(?:True|False|'[\w.]+')"
# "skip_bad=True or --skip-bad", "gaia_stars or --gaia"
_ARGUMENT_OR_FLAG = rf"\b(?:[a-z_]+={_VALUE}?|[a-z]+_[a-z_]+) or (?={_FLAG})"
# "frame='ecliptic' or 'icrf' (--file-frame on the command line)"
_ARGUMENT_AND_FLAG = (
    rf"\b[a-z_]+=(?P<values>(?:{_VALUE}(?:, | or )?)*) "
    rf"\((?P<flag>{_FLAG})(?: on the command line)?\)"
)
# A word that is neither in quotes nor part of a file's name or of a flag.
_WORD = r"(?<![\w./\\'\"-])(?P<name>[a-z][a-z_]+)(?![\w/\\'\"-]|\.\w)"
_ARGUMENT = rf"\w+\([^()]*\)|{_WORD}(?:(?P<equals>=)(?P<values>{_VALUE})?)?"


def say(kind: str, message: object) -> None:
    """Print an error, a warning or a note as one line."""
    print(f"eclm: {kind}:", *printable_text(str(message)).split(), file=sys.stderr)


def caution(message: str) -> None:
    """Warn the user, as of an option that has no effect."""
    warnings.warn(message, EclmWarning, stacklevel=2)


def flag_of(argument: str) -> str:
    """Return the flag that has the name of a Python argument."""
    return "--" + argument.replace("_", "-")


def flags_in(args: argparse.Namespace) -> set[str]:
    """Return the flags of a command that are named like their attributes."""
    return {flag_of(name) for name in vars(args)}


def _with_values(flag: str, values: str | None) -> str:
    if not values or values == "True":
        return flag
    return flag + " " + values.replace("'", "")


def _as_flag(match: re.Match, flags: Collection[str]) -> str:
    """Return the flag for a word that names an argument, or else the word."""
    if not (name := match["name"]):  # a call, whose arguments stay as they are
        return match[0]
    before, after = match.string[: match.start()], match.string[match.end() :]
    is_subject = not before and after.startswith(" must be ")
    if match["equals"] or "_" in name or before.endswith("the option "):
        flag = _READER_FLAGS.get(name, flag_of(name))
    elif is_subject:
        flag = flag_of(name)
    else:
        return match[0]
    if match["values"] == "False":
        negation = flag_of(f"no_{name}")
        return negation if negation in flags else match[0]
    return _with_values(flag, match["values"]) if flag in flags else match[0]


def in_shell_terms(message: str, flags: Collection[str]) -> str:
    """Return a message with the flags of a command in place of Python arguments."""
    for python, shell in _REWORDINGS.items():
        message = message.replace(python, shell)
    message = re.sub(_ARGUMENT_OR_FLAG, "", message)
    message = re.sub(
        _ARGUMENT_AND_FLAG, lambda m: _with_values(m["flag"], m["values"]), message
    )
    message = re.sub(_ARGUMENT, lambda match: _as_flag(match, flags), message)
    if "--skip-bad" not in flags:
        message = re.sub(r" \(--skip-bad [^()]*\)|; --skip-bad [^;]*", "", message)
    message = re.sub(r", with a unit such as u\.\w+", "", message)
    message = re.sub(r"<(?:Quantity|Angle) (\S+?)\.? ([^<>]+)>", r"\1 \2", message)
    if functions := sorted(set(re.findall(_PYTHON_FUNCTION, message))):
        names = ", ".join(f"astropy_eclm.{name}" for name in functions)
        message += f" (in Python: {names})"
    return message
