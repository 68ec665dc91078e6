"""Recomputing a bag, with its own settings or with others."""
