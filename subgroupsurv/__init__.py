"""Survival analysis for patients who differ.

The names in `__all__` are the public interface. The modules behind them are private and may change.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
