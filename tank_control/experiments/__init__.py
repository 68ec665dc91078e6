"""Experiment files: a rig, and what runs on it."""
