"""The way into the kernel: each variant is compiled when first used, and cached."""

import functools
import hashlib
from pathlib import Path
from typing import Any

import numba

from ... import constants, planets
from ...utils.compiling import Compiled
from .. import layout
from .lanes import OPTIONS
from .stepping import advance


@functools.cache
def _digest() -> int:
    """Return a digest of every file whose code or constants are compiled in."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    files += [Path(str(module.__file__)) for module in (constants, planets, layout)]
    content = b"".join(file.read_bytes() for file in files)
    return int.from_bytes(hashlib.sha256(content).digest()[:7])


class _Kernel(Compiled):
    """Compiles with less optimisation, since the kernel is already written in vectors.

    These are the settings behind NUMBA_OPT and NUMBA_LOOP_VECTORIZE. numba compiles one
    function at a time, so no other function is affected. If numba ever ignores them,
    compiling only takes longer.
    """

    def on_start(self, event: Any) -> None:
        super().on_start(event)
        if event.data["dispatcher"] is self.dispatcher:
            config: Any = numba.config
            self._usual = config.OPT, config.LOOP_VECTORIZE
            config.OPT, config.LOOP_VECTORIZE = type(config.OPT)(1), 0

    def on_end(self, event: Any) -> None:
        super().on_end(event)
        if event.data["dispatcher"] is self.dispatcher:
            config: Any = numba.config
            config.OPT, config.LOOP_VECTORIZE = self._usual


def _variant(name: str, purpose: str) -> Compiled:
    version = _digest()  # numba's cache watches only this file and the closure

    def run(
        ephemeris: layout.Ephemeris,
        forces: layout.Forces,
        block: layout.Block,
        partials: layout.Partials | None,
        stages: layout.Stages | None,
        cache: layout.Cache,
        tally: layout.Tally,
        direction: int,
        budget: int,
    ) -> bool:
        done = advance(
            ephemeris, forces, block, partials, stages, cache, tally, direction, budget
        )
        # Using ``version`` puts it in the closure, and so in the key of the cache.
        return done and version >= 0

    # With files of their own, two processes can cache two variants at the same time.
    run.__qualname__ = name
    notice = f"its propagator{purpose}, which takes 5 to 20 seconds"
    return _Kernel(run, notice, {"nogil": True} | OPTIONS)


#: The compiled `advance`, by the method and by whether there are partials.
KERNELS = {
    ("gauss", False): _variant("gauss", ""),
    ("gauss", True): _variant("gauss_partials", " for covariances"),
    ("rkf78", False): _variant("rkf78", " for rkf78"),
    ("rkf78", True): _variant("rkf78_partials", " for rkf78 with covariances"),
}
