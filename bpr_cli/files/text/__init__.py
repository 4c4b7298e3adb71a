"""Delimited text: cells, then rows, then the table among its titles, headers and labels."""
