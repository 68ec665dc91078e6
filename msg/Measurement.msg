# One sample of the plant. Another program need only fill run, step, time, values and applied.

uint8 RUNNING=0
uint8 STOPPED=1    # by the stop service, until resumed
uint8 TIMED_OUT=2  # no good command for safety.timeout
uint8 GUARDED=3    # the guard has cut at least one pump
uint8 OFFLINE=4    # the hardware does not answer

std_msgs/Header header  # the time at which the plant took the sample, copied downstream
uint32 run              # one start of the plant; a new run resets every node
uint64 step
float64 time            # s: step times period
string sender           # one start of one node

float64[] values   # one a sensor, in m or degrees Celsius; NaN where it failed
float64[] applied  # one a pump: the mean input sent since the last sample
uint8 safety       # one of the constants above
bool[] limited     # one a pump: clipped or overridden since the last sample. Empty: not known
