"""Writing, reading and recovering bags. None of it needs ROS."""
