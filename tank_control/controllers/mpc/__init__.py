"""Linear model predictive control: the target, the problem in its two forms, and the solvers."""
