"""The mathematics. Imports nothing else of the package, and does no I/O or printing."""
