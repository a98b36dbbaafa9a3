"""Keeping the abbreviations of released flags when new flags are added.

argparse takes any prefix that only one flag has, so a new flag would break the command
lines that abbreviate an old one. `expand_abbreviations` therefore resolves a prefix
among the flags of each release before argparse sees it. Adding a flag or a command
needs no change here. A release adds its new flags, and the tests fail until it does.
"""

from collections.abc import Sequence

#: The flags that each release added to each command, from the oldest release on.
ADDED_FLAGS = {
    "2054fe7": {
        "": "help traceback version",
        "compare": "against at format frame help horizons name origin output "
        "overwrite preset scale skip-bad tolerance unit vector",
        "convert": "elements format help name one-line output overwrite skip-bad",
        "ephemeris": "apparent at degrees format help name no-covariance observer "
        "output overwrite preset scale skip-bad start step stop",
        "fetch": "format help no-cache output overwrite refresh server source suffix "
        "timeout",
        "occult": "albedo diameter format gaia help margin name no-light-bending "
        "observer output overwrite paths preset skip-bad star-epoch stars start stop",
        "plot": "help",
        "plot orbits": "at help name output overwrite skip-bad view",
        "plot shadow": "help output overwrite region row site",
        "plot sky": "help name observer output overwrite skip-bad start stop",
        "propagate": "format frame help name orbits origin output overwrite preset "
        "scale skip-bad to",
        "show": "elements format help name output overwrite skip-bad",
        "validate": "format help output overwrite",
    },
    "5e0727b": {
        "approaches": "body clones file-epoch file-scale format header-orbit help "
        "max-distance name no-covariance output overwrite preset scale seed skip-bad "
        "standard-epoch start stop",
        "compare": "file-epoch file-scale header-orbit standard-epoch timeout",
        "compile": "help",
        "convert": "epoch file-epoch file-scale header-orbit standard-epoch",
        "ephemeris": "file-epoch file-scale header-orbit site standard-epoch timezone "
        "tz",
        "fetch": "catalogue observations",
        "field": "at center centre degrees exposure file-epoch file-scale format hdu "
        "header-orbit help image magnitude-limit name no-covariance observer output "
        "overwrite pointings preset radius regions scale sigma site skip-bad "
        "standard-epoch",
        "fit": "as bias-table epoch format help name no-reject output overwrite plot "
        "preset prior processes residuals scale sigma-floor skip-bad solve-for start",
        "impacts": "clones file-epoch file-scale format header-orbit height help name "
        "no-covariance output overwrite preset scale seed skip-bad standard-epoch "
        "start stop",
        "occult": "all aperture file-epoch file-scale header-orbit magnitude-limit "
        "max-distance max-sun-altitude min-drop min-duration min-star-altitude site "
        "standard-epoch timeout timezone tz",
        "plot bplane": "body clones file-epoch file-scale header-orbit help name "
        "output overwrite preset row scale seed skip-bad standard-epoch start stop",
        "plot finder": "at events file-epoch file-scale header-orbit help "
        "magnitude-limit mirror name observer output overwrite preset radius row site "
        "skip-bad standard-epoch stars start stop target",
        "plot impacts": "clones file-epoch file-scale header-orbit height help name "
        "output overwrite preset region scale seed skip-bad standard-epoch start stop",
        "plot orbits": "file-epoch file-scale header-orbit preset standard-epoch",
        "plot shadow": "observer",
        "plot sky": "file-epoch file-scale header-orbit magnify no-ellipses preset "
        "site standard-epoch",
        "plot visibility": "file-epoch file-scale header-orbit help horizon "
        "min-altitude name observer output overwrite preset site skip-bad "
        "standard-epoch start stop twilight",
        "propagate": "file-epoch file-scale header-orbit standard-epoch",
        "residuals": "as bias-table format help name output overwrite plot preset "
        "sigma-floor skip-bad",
        "risk": "body by-encounter clones confidence file-epoch file-scale format "
        "header-orbit help name output overwrite preset scale seed skip-bad "
        "standard-epoch start stop",
        "show": "file-epoch file-scale header-orbit standard-epoch",
        "spk": "file-epoch file-scale header-orbit help id name output overwrite "
        "preset scale skip-bad standard-epoch start stop tolerance",
        "tonight": "all at best date file-epoch file-scale format header-orbit help "
        "horizon magnitude-limit min-altitude min-hours name observer output "
        "overwrite preset site skip-bad sort standard-epoch start stop timezone top "
        "twilight tz",
    },
}
_WITH_SUBCOMMANDS = {
    command.rpartition(" ")[0] for added in ADDED_FLAGS.values() for command in added
}


def _released_flag(command: str, prefix: str) -> str | None:
    """Return the flag that the newest release to accept a prefix took it for."""
    flags: list[str] = []
    meant = None
    for added in ADDED_FLAGS.values():
        flags += [f"--{name}" for name in added.get(command, "").split()]
        matches = [flag for flag in flags if flag.startswith(prefix)]
        if prefix in matches:
            return prefix
        if len(matches) == 1:
            meant = matches[0]
    return meant


def expand_abbreviations(words: Sequence[str]) -> list[str]:
    """Return a command line with its released flags written in full."""
    command, expanded = "", list(words)
    for place, word in enumerate(words):
        if word == "--":
            break
        if word.startswith("--"):
            prefix, equals, value = word.partition("=")
            expanded[place] = (
                (_released_flag(command, prefix) or prefix) + equals + value
            )
        elif command in _WITH_SUBCOMMANDS:
            command = f"{command} {word}".strip()
    return expanded
