"""The ROS nodes, one a file, and their bases. Each is thin around the core."""
