"""How the package speaks ROS: topics, messages, parameters, diagnostics and the life of a process."""
