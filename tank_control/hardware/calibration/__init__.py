"""Commissioning a rig: its sensors, its pumps and its wiring."""
