"""Running a course: specifications, marking, and the guided labs."""
