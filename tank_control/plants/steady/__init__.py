"""Steady states: the one that holds a set point, or else the nearest within the limits."""
