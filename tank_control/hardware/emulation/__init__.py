"""The device's side of each protocol, with a simulated rig behind it."""
