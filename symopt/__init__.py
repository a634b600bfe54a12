"""Derive, run and study iterative methods."""
