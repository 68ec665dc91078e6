"""Offset-free nonlinear MPC: the controller, one draw's planner, its prediction model and its QP."""
