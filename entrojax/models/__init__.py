"""Models that generate scenarios. Rates are decimals and times years.

The public names are listed in `__init__.pyi`, and load on first use, so that a product which needs
one model does not import them all.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
