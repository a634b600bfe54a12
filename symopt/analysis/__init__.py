"""What can be said about a problem, a matrix, a method or a run."""
