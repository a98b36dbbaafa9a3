"""Asteroid orbit files, frames, propagation and occultations for astropy.

Importing the package registers its frames and its file formats with astropy. The
public names are listed in ``__init__.pyi``, and each is loaded when first used.
"""

import lazy_loader as _lazy

from .registration import register as _register

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)

_register()
