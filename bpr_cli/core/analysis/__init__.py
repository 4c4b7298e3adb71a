"""Judging an estimate: metrics, the bound and state evolution."""
