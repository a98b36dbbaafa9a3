"""Regular expressions that are compiled on first use, to keep the import cheap."""

import re
from typing import Any, AnyStr, cast


class _Deferred:
    def __init__(self, text: Any, flags: int) -> None:
        self._arguments = text, flags

    def __getattr__(self, name: str) -> Any:
        found = getattr(re.compile(*self._arguments), name)
        setattr(self, name, found)  # so that later uses cost nothing
        return found


def regex(text: AnyStr, flags: int = 0) -> re.Pattern[AnyStr]:
    """Stand in for `re.compile` at the top of a module; use the result's methods."""
    return cast(re.Pattern, _Deferred(text, flags))
