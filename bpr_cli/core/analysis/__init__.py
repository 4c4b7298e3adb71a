"""Judging an estimate: metrics, the bound and the trust checks."""
