"""A server of files on the loopback interface, with a cache of its own."""

import tempfile
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest
from astropy.utils import data

import astropy_eclm as eclm
from astropy_eclm.utils import network

SIERKS = Path(eclm.EXAMPLE_EQ1).read_bytes()
PATH = "/~astdys2/epoch/numbered/17/17030.eq1"


class Handler(BaseHTTPRequestHandler):
    """Serves ``server.files``: bytes, an HTTP status, or the name of a failure.

    Bytes that begin with ``HTTP/`` are sent as they are. A list holds the replies to
    successive requests, and its last is repeated.
    """

    def do_GET(self):
        self.server.requests.append(self.path)
        self.server.agents.add(self.headers["User-Agent"])
        files = self.server.files
        reply = files.get(self.path, files.get(self.path.partition("?")[0], 404))
        if isinstance(reply, list):
            reply = reply.pop(0) if len(reply) > 1 else reply[0]
        if isinstance(reply, bytes) and reply.startswith(b"HTTP/"):
            self.wfile.write(reply)
        elif reply == "stall":
            self.server.closing.wait(20)
        elif isinstance(reply, int):
            self.send_error(reply)
        elif isinstance(reply, tuple):  # a status and a body, of no stated length
            self.send_response(reply[0])
            self.end_headers()
            self.wfile.write(reply[1])
        elif reply != "hang up":
            body = SIERKS if reply == "cut" else reply
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            # What comes before the magnitudes would be a valid file.
            self.wfile.write(body[: body.index(b" MAG")] if reply == "cut" else body)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The pauses between retries, which pass on a clock of their own."""
    taken = []
    clock = SimpleNamespace(
        sleep=taken.append, monotonic=lambda: sum(taken), time=time.time
    )
    monkeypatch.setattr(network, "time", clock)
    return taken


@pytest.fixture
def server(tmp_path, monkeypatch):
    from astropy.config import set_temp_cache

    for name in "cache", "temp":
        (tmp_path / name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with (
        ThreadingHTTPServer(("127.0.0.1", 0), Handler) as httpd,
        set_temp_cache(tmp_path / "cache"),
        data.conf.set_temp("allow_internet", True),
    ):
        httpd.files, httpd.requests, httpd.agents = {PATH: SIERKS}, [], set()
        httpd.closing = threading.Event()
        httpd.url = f"http://127.0.0.1:{httpd.server_port}"
        threading.Thread(target=httpd.serve_forever, args=[0.01]).start()
        yield httpd
        httpd.closing.set()
        httpd.shutdown()
    assert not list((tmp_path / "temp").iterdir())
