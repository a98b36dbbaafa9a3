"""Compiled code on machines whose cache is damaged, read-only or absent."""

import errno
import gc
import importlib.util
import os
import sys
import tempfile
from pathlib import Path

import numba
import pytest
from numba.core import caching

from astropy_eclm.utils import compiling

SOURCE = """
from astropy_eclm.utils.compiling import cached

@cached(notice="a test")
def root(x):
    if x < 0:
        raise EOFError("negative")
    return x**0.5
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Give a function that loads the module afresh, as a new process would."""
    path = tmp_path / "package" / "sample.py"
    path.parent.mkdir()
    path.write_text(SOURCE)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "", raising=False)

    def start():
        compiling._say_once.cache_clear()
        spec = importlib.util.spec_from_file_location("sample", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "sample", module)
        spec.loader.exec_module(module)
        return module.root

    return start


@pytest.fixture
def lock(monkeypatch):
    """Give a function that leaves few folders writable; chmod cannot stop root."""
    real = tempfile.TemporaryFile

    def lock(*allowed):
        def guarded(*args, dir, **kwargs):
            if not any(Path(dir).is_relative_to(folder) for folder in allowed):
                raise OSError(errno.EROFS, "Read-only file system")
            return real(*args, dir=dir, **kwargs)

        monkeypatch.setattr(tempfile, "TemporaryFile", guarded)

    return lock


def from_cache(function):
    return function(4.0) == 2.0 and bool(function.dispatcher.stats.cache_hits)


def test_the_second_run_is_silent_and_uses_the_cache(start, caplog):
    assert not from_cache(start())
    assert "compiling a test. The result is cached" in caplog.text
    assert gc.isenabled()
    caplog.clear()
    assert from_cache(start())
    assert not caplog.text


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("share", [0, 0.05, 0.9])
def test_a_truncated_cache_is_healed(start, caplog, suffix, share):
    first = start()
    first(4.0)
    (file,) = first.folder.glob(f"*.{suffix}")
    os.truncate(file, int(share * file.stat().st_size))
    assert not from_cache(start())
    assert "damaged cache" in caplog.text
    assert from_cache(start())


@pytest.mark.parametrize("temporary", [True, False])
def test_with_no_writable_cache_it_compiles_and_says_so(start, lock, caplog, temporary):
    lock(*[compiling._scratch().name] * temporary)
    function = start()
    assert function(4.0) == 2.0
    assert function.folder is None
    assert "NUMBA_CACHE_DIR" in caplog.text
    assert "is cached" not in caplog.text


@pytest.mark.parametrize("chosen", [True, False])
def test_a_read_only_cache_is_used(start, lock, monkeypatch, tmp_path, chosen):
    if chosen:
        monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "image"))
    start()(4.0)
    lock(compiling._scratch().name)
    assert from_cache(start())


def test_a_full_disk_does_not_lose_the_result(start, monkeypatch, caplog):
    def full(*args):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.os, "replace", full)
    assert start()(4.0) == 2.0
    assert "No space left on device; set NUMBA_CACHE_DIR" in caplog.text


def test_a_cache_that_cannot_be_opened_or_removed(start, caplog):
    first = start()
    first(4.0)
    (index,) = first.folder.glob("*.nbi")
    index.unlink()
    index.mkdir()
    assert start()(4.0) == 2.0
    assert "NUMBA_CACHE_DIR" in caplog.text


def test_the_functions_own_error_leaves_the_cache_alone(start):
    with pytest.raises(EOFError, match="negative"):
        start()(-1.0)
    assert from_cache(start())
