# What only a simulator knows about one step. Published once the step's input is settled.

std_msgs/Header header  # the time at which the plant took the sample, copied downstream
uint32 run              # one start of the plant; a new run resets every node
uint64 step
float64 time            # s: step times period
string sender           # one start of one node

float64[] state   # one a tank or zone
float64[] input   # what acts on the plant from this time on, after any delay
float64[] inflow  # the disturbance into each tank or zone
