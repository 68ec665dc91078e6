"""The physics of a rig: its equations, equilibria, linear model and reachable set."""
