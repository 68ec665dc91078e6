"""Zones of even temperature, with coolers, heaters and walls."""
