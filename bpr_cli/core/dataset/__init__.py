"""A user's readings with all that describes them, validated once, from files or from arrays."""

from bpr_cli.core.dataset.dataset import Dataset, Given, Recording, Setup

__all__ = ["Dataset", "Given", "Recording", "Setup"]
