"""Quadratic programs and their solvers. Each solver is imported only when it is chosen."""
