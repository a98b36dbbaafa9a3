"""The entries of our formats in astropy's I/O registry, where we are a guest."""

import contextlib
import contextvars
import gzip
import io
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from astropy.io import registry
from astropy.table import Table

from ..tables.faults import Losses
from ..tables.source import HEAD_BYTES, decode_head, encoded
from ..utils.files import replacing
from .formats import Format, by_content, by_suffix

_asking_others = contextvars.ContextVar("asking_others", default=False)


def _format_of(formats: Sequence[Format], path: Any, file: Any) -> Format | None:
    """Tell the format of a file, or of a path alone; the file may be left anywhere."""
    head = ""
    with contextlib.suppress(Exception):  # the reader will say what is wrong
        head = "" if file is None else decode_head(encoded(file.read(HEAD_BYTES)))
    return (head and by_content(formats, head)) or by_suffix(formats, path)


def _claimed_by_others(origin: str, path: Any, file: Any, *rest: Any) -> bool:
    token = _asking_others.set(True)
    try:
        return bool(registry.identify_format(origin, Table, path, file, *rest))
    finally:
        _asking_others.reset(token)


def _identifier(format: Format, formats: Sequence[Format]) -> Callable[..., bool]:
    # This runs on every read and write of any table, with the caller's keywords,
    # which may have any name.
    def identify(origin: str, path: Any, file: Any, /, *args: Any, **keys: Any) -> bool:
        if _asking_others.get():
            return False
        with contextlib.suppress(Exception), contextlib.ExitStack() as stack:
            stream = file if origin == "read" else None
            if stream is not None:
                place = stream.tell()
                stream.seek(place)  # read nothing that cannot be put back
                stack.callback(stream.seek, place)
            if _format_of(formats, path, stream) is not format:
                return False
            if stream is not None:
                stream.seek(place)
            return not _claimed_by_others(origin, path, file, args, keys)
        return False

    return identify


def write_text(text: str, target: Any, overwrite: bool) -> None:
    """Write to an open file, or safely to a path; one ending in .gz is compressed."""
    if isinstance(target, io.TextIOBase) or hasattr(target, "encoding"):
        target.write(text)
    elif hasattr(target, "write"):
        target.write(text.encode())
    else:
        with replacing(target, overwrite) as draft:
            zipped = os.fsdecode(target).lower().endswith(".gz")
            draft.write_bytes(gzip.compress(text.encode()) if zipped else text.encode())


def _writer(
    text_of: Callable[..., str], warn: Callable[[Losses], None]
) -> Callable[..., None]:
    def write(
        table: Table, target: Any, *, overwrite: bool = False, **options: Any
    ) -> None:
        losses = Losses()
        text = text_of(table, losses, **options)
        if losses:
            warn(losses)
        write_text(text, target, overwrite)

    write.__doc__ = text_of.__doc__
    return write


def _reader(format: Format, read: Callable[..., Any]) -> Callable[..., Any]:
    def reader(source: Any, **options: Any) -> Any:
        return read(source, format=format.names[0], **options)

    reader.__doc__ = format.read.__doc__
    return reader


def register_formats(
    formats: Sequence[Format],
    readers: Mapping[type, Callable[..., Any]],
    warn: Callable[[Losses], None],
) -> None:
    """Register a family of formats, such as those of orbits.

    ``readers`` has, for each class that can be read, a function of a source, the
    keyword ``format`` and the user's options. ``warn`` gets a writer's losses.
    """
    for format in formats:
        for name in format.names:
            for kind, read in readers.items():
                registry.register_reader(name, kind, _reader(format, read), True)
            if format.write:
                writer = _writer(format.write, warn)
                registry.register_writer(name, Table, writer, True)
        for kind in readers if format.names else ():
            identifier = _identifier(format, formats)
            registry.register_identifier(format.names[0], kind, identifier, True)
