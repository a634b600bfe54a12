"""Methods as dynamical systems."""
