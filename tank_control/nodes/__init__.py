"""The ROS nodes, thin around the core. `plan`, `values` and `discovery` work without ROS."""
