"""Recovery from a user's own readings: the Python interface."""
