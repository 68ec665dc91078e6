"""Linear systems: models, Riccati equations, gains and zeros."""
