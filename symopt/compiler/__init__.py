"""From SymPy expressions to a graph, its derivatives, and kernels that evaluate it."""
