"""Differentiable pricing by minimum-divergence calibration of scenarios.

Importing the package changes no global setting. The public names are listed in `__init__.pyi`, and
load on first use, so that the command line can answer `--help` without importing JAX.
"""

import time as _time

import lazy_loader

_IMPORTED = _time.time()  # Programs are not stored if the source is edited after this.

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
