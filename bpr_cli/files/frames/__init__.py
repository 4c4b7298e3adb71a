"""Stacks of frames, as cameras and labs save them."""

from bpr_cli.files.frames.reading import Frames, open_frames, read_frames
from bpr_cli.files.frames.stack import FrameLayout

__all__ = ["FrameLayout", "Frames", "open_frames", "read_frames"]
