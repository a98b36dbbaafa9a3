"""What a file format provides, how it is told, and its place in astropy's registry.

In the registry we are a guest: an identifier never raises, and never claims a file
that another format claims.
"""

import contextlib
import contextvars
import gzip
import io
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from astropy.io import registry
from astropy.table import Table

from ..errors import InputError
from ..tables.faults import Losses
from ..tables.source import HEAD_BYTES, decode_head, encoded
from ..utils.files import replacing

_asking_others = contextvars.ContextVar("asking_others", default=False)


class Format(NamedTuple):
    """A file format. Its module defines one, as ``FORMAT``.

    Attributes
    ----------
    names : tuple of str
        Its names in astropy's registry. With none it is not registered, as befits a
        format whose files astropy reads as plain tables.
    recognise : callable
        ``recognise(head)`` tells from `Source.head` whether a file is of this format.
        It runs on every table that anyone reads, so it must be quick.
    read : callable
        ``read(source, **options)`` returns the table in a `Source`, and reports to
        ``source.faults``. Its docstring is the help of ``Table.read``.
    suffixes : tuple of str
        Endings, in lower case, that only this format uses. They choose the writer, and
        let an empty or broken download get a message about its fault.
    write : callable, optional
        ``write(table, losses, **options)`` returns a file's text, and adds what that
        cannot hold to a `Losses`. Its docstring is the help of ``Table.write``.
    join : callable, optional
        Makes one table of what ``read`` returned for a run of files, which then need
        not be tables. That is quicker for thousands of small files.
    """

    names: tuple[str, ...]
    recognise: Callable[[str], bool]
    read: Callable[..., Any]
    suffixes: tuple[str, ...] = ()
    write: Callable[..., str] | None = None
    join: Callable[[list[Any]], Table] | None = None


def by_content(formats: Sequence[Format], head: str) -> Format | None:
    """Return the first format that recognises the start of a file."""
    return next((format for format in formats if format.recognise(head)), None)


def by_suffix(formats: Sequence[Format], path: Any) -> Format | None:
    """Return the format that owns the ending of a path, compressed or not."""
    name = "" if path is None else os.fsdecode(path).lower().removesuffix(".gz")
    return next((format for format in formats if name.endswith(format.suffixes)), None)


def by_name(formats: Sequence[Format], name: str) -> Format:
    """Return the format of a name."""
    known = {name: format for format in formats for name in format.names}
    if name not in known:
        raise InputError(f"the format {name!r} is not one of {', '.join(known)}")
    return known[name]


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
