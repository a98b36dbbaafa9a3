"""Our rules for requests, applied to the sessions of astroquery and pyvo.

This module needs the package requests, which both of them bring.
"""

import contextlib
from typing import Any

from requests import Session
from requests.adapters import HTTPAdapter

from ..utils.network import refusal, user_agent, with_retries


class Adapter(HTTPAdapter):
    """Limits each wait of a session to ``seconds``, retries, and raises HTTP errors."""

    def __init__(self, session: Session, seconds: float) -> None:
        super().__init__()
        self.seconds = seconds
        self._reply: Any = None
        session.headers["User-Agent"] = user_agent(str(session.headers["User-Agent"]))
        for scheme in "http://", "https://":
            session.mount(scheme, self)

    def close(self) -> None:
        """Close the last reply too, which pyvo may have left unread."""
        if self._reply is not None:
            self._reply.close()
        super().close()

    def send(self, request: Any, *args: Any, **options: Any) -> Any:
        """Send a request, and raise an error for a reply that is not OK."""
        options["timeout"] = self.seconds

        def once() -> Any:
            self.close()
            reply = self._reply = HTTPAdapter.send(self, request, *args, **options)
            if reply.ok:
                return reply
            body = b""
            with reply, contextlib.suppress(OSError):
                body = reply.content
            url = request.url.partition("?")[0]  # a query may hold fifty dates
            raise refusal(url, reply.status_code, reply.reason, reply.headers, body)

        return with_retries(once, self.seconds)
