"""Asynchronous TAP jobs through pyvo, with a time limit and a report of the phase."""

import io
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

from astropy import units as u
from astropy.table import Table

from ..errors import InputError, missing_extra
from ..utils.network import ServiceError, one_line

# The phases of the IVOA's job protocol, UWS, from which a job may still go on.
_UNFINISHED = {"PENDING", "QUEUED", "EXECUTING", "HELD", "SUSPENDED", "UNKNOWN"}
_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _ABORT_S = 0.1, 2.0, 5.0


class GaiaError(ServiceError):
    """The Gaia archive failed, or did not send all that was asked for."""


def _timed_out(error: BaseException | None) -> bool:
    """Tell whether a time-out caused an error; pyvo and requests wrap it."""
    while error is not None and not isinstance(error, TimeoutError):
        error = error.__cause__ or error.__context__
    return error is not None


def _table(content: bytes) -> Table:
    """Read a VOTable. Unlike pyvo's reader, this takes one that comes as gzip."""
    table = Table.read(io.BytesIO(content), format="votable", use_names_over_ids=True)
    table.rename_columns(table.colnames, [name.lower() for name in table.colnames])
    for column in table.itercols():
        # Before VOTable 1.4, astropy does not expect the archive's mas.yr**-1.
        if isinstance(column.unit, u.UnrecognizedUnit):
            column.unit = u.Unit(column.unit.name, parse_strict="silent")
    return table


class Archive:
    """A TAP service, whose every job must end within ``seconds``."""

    def __init__(self, url: str, seconds: float) -> None:
        try:
            from pyvo.dal import TAPService
            from pyvo.utils.http import create_session

            from ._session import Adapter
        except ImportError as error:
            raise missing_extra("gaia_stars", "pyvo", "online") from error
        try:
            parts = urlsplit(str(url))
            port = parts.port or {"http": 80, "https": 443}[parts.scheme]
        except (ValueError, KeyError):
            port = None
        if port is None or not parts.hostname:
            raise InputError(f"url must be an http:// or https:// address, not {url!r}")
        self.seconds = seconds
        self._session = create_session()
        self._adapter = Adapter(self._session, seconds)
        self._service = TAPService(str(url).rstrip("/"), session=self._session)

    def _wait(self, job: Any, deadline: float, report: Callable[[str], None]) -> str:
        """Return a job's last phase. pyvo's own wait does not report the others."""
        pause = _FIRST_PAUSE_S
        while (phase := str(job.phase).strip().upper()) in _UNFINISHED:
            report(phase.lower())
            time.sleep(max(min(pause, deadline - time.monotonic()), 0))
            if (left := deadline - time.monotonic()) <= 0:
                raise TimeoutError(f"the job was still {phase.lower()}")
            self._adapter.seconds = min(left + _LONGEST_PAUSE_S, self.seconds)
            pause = min(1.5 * pause, _LONGEST_PAUSE_S)
        if phase not in ("COMPLETED", "ERROR"):
            raise ValueError(f"the job ended as {phase!r:.40}")
        return phase

    def _abort(self, job: Any) -> bool:
        """Free the job's place on the server, and tell whether that worked."""
        self._adapter.seconds = min(self.seconds, _ABORT_S)
        try:
            job.abort()
        except Exception:
            return False
        return True

    def _run(self, query: str, report: Callable[[str], None]) -> Table:
        deadline = time.monotonic() + self.seconds
        job = self._service.submit_job(query)
        try:
            phase = self._wait(job.run(), deadline, report)
        except BaseException as error:  # Ctrl-C too
            fate = "was aborted" if self._abort(job) else "could not be aborted"
            error.add_note(f"job {job.job_id} {fate} on the server")
            raise
        finally:
            self._adapter.seconds = self.seconds
        if phase == "ERROR":
            message = getattr(job.job.errorsummary, "message", None)
            cause = getattr(message, "content", None)
            raise ValueError(cause or self._session.get(f"{job.url}/error").text)
        report("fetching")
        result = job.result_uri or f"{job.url}/results/result"
        return _table(self._session.get(result).content)

    def ask(self, query: str, report: Callable[[str], None]) -> Table:
        """Run a query as an asynchronous job, which may last longer than others."""
        try:
            with self._session:
                return self._run(query, report)
        except Exception as error:  # a damaged reply makes pyvo raise almost anything
            cause = one_line(str(error), 600) or type(error).__name__
            cause = "; ".join([cause, *getattr(error, "__notes__", [])])
            if _timed_out(error):
                raise GaiaError(
                    f"the Gaia archive gave no answer within {self.seconds:g} s "
                    f"({cause}); try again later, or with a longer timeout"
                ) from error
            raise GaiaError(f"the query of the Gaia archive failed: {cause}") from error
