"""Stacks of frames, as cameras and labs save them."""
