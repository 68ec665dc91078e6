"""Networks of tanks, pumps, pipes and valves."""
