"""Writing a file so that a failure leaves the old one whole."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError


class OverwriteError(InputError, FileExistsError):
    """A file exists, and the caller did not ask to overwrite it."""


def check_target(path: Path, overwrite: bool) -> None:
    """Raise if a file cannot be written."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if path.is_file() and not overwrite:
        raise OverwriteError(f"{path} already exists; add overwrite=True to replace it")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")


@contextlib.contextmanager
def replacing(file: str | os.PathLike, overwrite: bool) -> Iterator[Path]:
    """Give a path to write to, which becomes ``file`` only if all goes well."""
    path = Path(file).expanduser()
    check_target(path, overwrite)
    stream = path.exists() and not path.is_file()  # a pipe or a device
    target = path.resolve()
    with tempfile.TemporaryDirectory(
        prefix=".eclm-", dir=None if stream else target.parent
    ) as folder:
        draft = Path(folder, path.name)
        yield draft
        if stream:
            path.write_bytes(draft.read_bytes())
            return
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
