"""The simulated plant with its imperfections, the offline loop, metrics and Monte Carlo."""
