"""Stochastic hydrology: how much power or water a reservoir can promise, and how surely.

The public names are listed in __init__.pyi. Each loads on first use, so the command starts quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
