"""What `mpc` and `nonlinear_mpc` share."""
