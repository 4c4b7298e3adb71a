"""Detectors: the laws by which an intensity becomes a reading."""
