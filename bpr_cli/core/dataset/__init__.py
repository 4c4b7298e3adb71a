"""A user's readings with all that describes them, validated once, from files or from arrays."""

from bpr_cli.core.dataset.dataset import Dataset, Setup

__all__ = ["Dataset", "Setup"]
