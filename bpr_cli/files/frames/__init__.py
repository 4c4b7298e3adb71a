"""Stacks of frames, as cameras and labs save them."""

from bpr_cli.files.frames.reading import Frames, read_frames
from bpr_cli.files.frames.stack import FrameLayout

__all__ = ["FrameLayout", "Frames", "read_frames"]
