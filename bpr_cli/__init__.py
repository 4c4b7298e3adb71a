"""Phase retrieval from one bit per measurement."""

__version__ = "1.0.0"
