# The set points of one step.

std_msgs/Header header  # the time at which the plant took the sample, copied downstream
uint32 run              # one start of the plant; a new run resets every node
uint64 step
float64 time            # s: step times period
string sender           # one start of one node
uint64 since            # the step at which the sender last began afresh
uint32 revision         # of the sender's settings

float64[] value          # one a controlled tank or zone
float64[] requested      # what was asked, before projection and smoothing
string reason            # why the request was projected; empty if it was not
float64[] rate           # change of value a second while smoothing; else empty
float64[] preview_times  # s of plant time, rising
float64[] preview        # the set points that hold from each of those times, row after row
uint64 answered          # steps answered from since on, this one included; shows a gap in a bag
