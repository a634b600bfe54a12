"""Matrices: definiteness and quadratic forms, matrix calculus, and eigenvalue iterations."""
