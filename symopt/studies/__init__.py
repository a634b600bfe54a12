"""Many runs at once: comparisons, sweeps and basins."""
