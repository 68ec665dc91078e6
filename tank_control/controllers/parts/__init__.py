"""What several control laws share: integrators, pairing, default tunings and checks."""
