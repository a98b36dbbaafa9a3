"""The Minor Planet Center's orbit files: its two one-line formats, and its JSON."""

from ..formats import Format
from . import cometels, json_files, mpcorb
from .writer import WRITERS

__all__ = ["COMETELS", "JSON", "MPCORB", "WRITERS"]

MPCORB = Format(("mpcorb",), mpcorb.recognise, mpcorb.read, ("mpcorb.dat",))
COMETELS = Format(("cometels",), cometels.recognise, cometels.read, ("cometels.txt",))
JSON = Format(("mpc_json",), json_files.recognise, json_files.read)
