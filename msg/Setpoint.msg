# An operator's set points. They replace the reference profile.

float64[] value  # one a controlled tank or zone, in m or degrees Celsius
