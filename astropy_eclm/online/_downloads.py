"""Downloads that reach astropy's cache only once they have been read and found good."""

import contextlib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from astropy.utils import data

from ..errors import EclmWarning, InputError
from ..utils.network import ServiceError, StatusError, downloaded, may_be_cut

T = TypeVar("T")
#: No reply may be larger than this; the largest catalogue has some 300 MB.
LARGEST_REPLY = 2**31


class AbsentError(Exception):
    """One address has nothing of the object; the text says how that shows."""


def address(server: str | None, default: str) -> str:
    """Return the user's mirror, or else the service's own server."""
    server = default if server is None else str(server).rstrip("/")
    with contextlib.suppress(ValueError):
        if urlsplit(server).scheme in ("http", "https"):
            return server
    raise InputError(f"server must begin with http:// or https://, not {server!r}")


def reads_cache(cache: Any) -> bool:
    """Check the argument ``cache``, and tell whether a cached file may be used."""
    if cache not in (True, False, "update"):
        raise InputError(f"cache must be True, False or 'update', not {cache!r}")
    return bool(cache) and cache != "update"


def cached(url: str) -> Path | None:
    """Return the cached file, if there is one."""
    with warnings.catch_warnings(), contextlib.suppress(OSError, KeyError):
        # Until the first download there is no folder, which is no fault.
        warnings.simplefilter("ignore", data.CacheMissingWarning)
        return Path(data.download_file(url, cache=True, sources=[]))
    return None


def _keep(url: str, path: Path) -> None:
    try:
        data.import_file_to_cache(url, str(path), replace=True)
    except OSError as error:
        warnings.warn(f"{url} could not be cached: {error}", EclmWarning, stacklevel=5)


def fresh(
    url: str,
    read: Callable[[Path], T],
    keep: bool,
    seconds: float,
    progress: bool | None = False,
) -> T:
    """Download a file and return what ``read`` makes of it; then ``keep`` it.

    A reply that is not known to be whole draws a warning, and is not kept.
    """
    try:
        # JPL's list of the bodies that match a name has the status 300.
        with downloaded(url, seconds, progress, LARGEST_REPLY, (300,)) as (path, whole):
            try:
                result = read(path)
            except AbsentError as error:
                if whole:
                    raise
                raise ServiceError(f"{error}; {may_be_cut('it')}") from None
            if not whole:
                message = may_be_cut(url) + ("; it was not cached" if keep else "")
                warnings.warn(message, EclmWarning, stacklevel=4)
            elif keep:
                _keep(url, path)
    except StatusError as error:
        if error.code in (404, 410):
            raise AbsentError(str(error)) from None
        raise
    return result
