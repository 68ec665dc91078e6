# One revision of one node's settings. Latched.

std_msgs/Header header
uint32 run
uint64 step        # the step from which they hold
string sender      # as in the node's other messages
uint32 revision
string node        # simulator, hardware, estimator, controller or reference
string experiment  # JSON: the whole experiment as this node has it, with the rig written in place
string resolved    # JSON: this node's settings by dotted key, derived values included
string needs       # JSON, from a controller: the estimator section that it asks for
string platform    # JSON: the machine and library versions that the numbers come from
