# What the estimator makes of one measurement.

uint8 NONE=0
uint8 OUTPUT=1  # one a sensor: the reading is the state plus the disturbance
uint8 INFLOW=2  # one a tank, in m^3/s (one a zone, in W)

std_msgs/Header header  # the time at which the plant took the sample, copied downstream
uint32 run              # one start of the plant; a new run resets every node
uint64 step
float64 time            # s: step times period
string sender           # one start of one node
uint64 since            # the step at which the sender last began afresh
uint32 revision         # of the sender's settings

float64[] state         # one a tank or zone; absolute, not a deviation
float64[] disturbance
float64[] measured      # the measurement's values
float64[] applied       # the measurement's applied
uint8 disturbance_kind  # one of the constants above
bool[] limited          # the measurement's limited
string extra_kind       # names the layout of extra
float64[] extra         # further states, for a controller that knows this estimator
uint64 answered         # steps answered from since on, this one included; shows a gap in a bag
