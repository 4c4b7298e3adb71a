"""Delimited text: its cells, the grid among its titles and labels, then the ways to read that."""
