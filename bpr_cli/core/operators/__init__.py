"""Sensing operators: a map u = Ax, its adjoint, and what it knows of AᴴA."""
