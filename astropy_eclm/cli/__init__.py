"""The ``eclm`` command.

Each module here whose name has no leading underscore is a subcommand. The first line
of its docstring is its help, ``configure(parser)`` adds its arguments, and
``run(args)`` does its job.
"""

import argparse
import contextlib
import functools
import importlib
import io
import os
import pkgutil
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from ..errors import EclmError
from ..tables.faults import printable_text
from ._output import check_output

__all__ = ["main"]

# As a shell reports a program that was ended by SIGINT or SIGPIPE.
_INTERRUPTED, _PIPE_CLOSED = 130, 141

_OPTION = re.compile(r"--[a-z-]+|-o")
_SIGNED = re.compile(r"-[^-oh]")  # -o and -h are the only short options


def _say(kind: str, message: object) -> None:
    print(f"eclm: {kind}:", *printable_text(str(message)).split(), file=sys.stderr)


class _SafeOutput:
    """Standard output that shows the control characters in a file's names as text."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        return self._stream.write(printable_text(text))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


class _Store(argparse.Action):
    """Keep an option's last value, as argparse does, but say so if it had another."""

    def __call__(self, parser: Any, args: Any, value: Any, option: Any = None) -> None:
        given = vars(args).setdefault("given_options", {})
        if given.get(self.dest, value) != value:
            _say("warning", f"{option} takes one value; the last, {value}, is used")
        given[self.dest] = value
        setattr(args, self.dest, value)


def _attached(words: Sequence[str]) -> list[str]:
    """Join to its option a value that starts with a minus, which argparse refuses."""
    result: list[str] = []
    for word in words:
        follows = result and "--" not in result and _OPTION.fullmatch(result[-1])
        if follows and _SIGNED.match(word):
            result[-1] += f"={word}"
        else:
            result.append(word)
    return result


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _Store)

    def error(self, message: str) -> NoReturn:
        _say("error", f"{message}; see '{self.prog} --help'")
        raise SystemExit(2)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the command and of all its subcommands."""
    parser = _Parser(
        prog="eclm",
        description="Read, propagate and observe asteroid orbits.",
        epilog="'eclm COMMAND --help' describes a command.",
    )
    parser.add_argument("--version", action="version", version=f"eclm {__version__}")
    parser.add_argument(
        "--traceback", action="store_true", help="show where an error arose"
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for found in pkgutil.iter_modules(__path__):
        if not found.name.startswith("_"):
            module = importlib.import_module(f"{__name__}.{found.name}")
            summary = (module.__doc__ or "").partition("\n")[0]
            command = commands.add_parser(found.name, help=summary, description=summary)
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser


def _describe(error: Exception) -> str:
    if isinstance(error, EclmError | ImportError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    return f"{type(error).__name__}: {error} ('eclm --traceback ...' shows where)"


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for an ASCII terminal
    parser = build_parser()
    args = parser.parse_args(_attached(sys.argv[1:] if argv is None else argv))
    if "run" not in args:
        parser.print_help(sys.stderr)
        return 2
    with warnings.catch_warnings(), contextlib.redirect_stdout(_SafeOutput(sys.stdout)):
        # Once each, although both the reader and the work may have the same doubt.
        warn = functools.cache(functools.partial(_say, "warning"))
        warnings.showwarning = lambda message, *origin, **more: warn(str(message))
        try:
            check_output(args)  # before a long job, not after it
            args.run(args)
            sys.stdout.flush()
        except KeyboardInterrupt:
            _say("error", "interrupted")
            return _INTERRUPTED
        except BrokenPipeError:
            # Python flushes the stream once more on its way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _PIPE_CLOSED
        except Exception as error:
            if args.traceback:
                raise
            _say("error", _describe(error))
            return 1
    return 0
