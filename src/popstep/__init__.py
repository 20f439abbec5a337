"""Population projections by age, sex and origin, stepped to their limit and checked against theory.

The names in `__init__.pyi` are the public interface, and all else is private. Each is imported on first use,
so that a command loads only what it needs.
"""

import lazy_loader

from popstep._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
