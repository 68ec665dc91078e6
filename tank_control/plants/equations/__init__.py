"""Rigs that are given by their own differential equations."""
