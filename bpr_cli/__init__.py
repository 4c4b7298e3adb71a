"""Phase retrieval from one bit per measurement.

The names in `__all__` are the public Python interface. Every submodule is private.
"""

import lazy_loader

__version__ = "1.2.0"
# __init__.pyi lists them. Each is imported on first use, so `bpr --help` does not wait for SciPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
