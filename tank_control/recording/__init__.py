"""Bags: writing, reading, recovering and replaying them. None of it needs ROS."""
