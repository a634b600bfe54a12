"""Exact algebra that all stages share, each part within a fixed budget of work."""
