"""The solvers of a `Program`, one a file. Each is imported only when it is chosen."""
