# The pump inputs computed from one step's estimate and reference.

uint8 OK=0
uint8 SOFTENED=1       # solved after hard limits were made soft
uint8 NOT_CONVERGED=2  # from here on the solve was not used: the input is a fallback
uint8 INFEASIBLE=3
uint8 FAILED=4

std_msgs/Header header  # the time at which the plant took the sample, copied downstream
uint32 run              # one start of the plant; a new run resets every node
uint64 step
float64 time            # s: step times period
string sender           # one start of one node
uint64 since            # the step at which the sender last began afresh
uint32 revision         # of the sender's settings

float64[] input             # one a pump or cooler
uint8 status                # one of the constants above
string detail               # the status in words, such as the limit at fault
float64 solve_time          # s of wall time
float64[] prediction_times  # s after this step
float64[] prediction        # the predicted state at each of those times, row after row
string estimate_sender      # whose estimate and reference were used
string reference_sender
uint64 answered             # steps answered from since on, this one included; shows a gap in a bag
