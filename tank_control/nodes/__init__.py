"""The ROS nodes, thin around the core. `plan`, `values` and `discovery` work without ROS."""

import os
import re
import signal
import sys

# As in tankctl, and before numpy loads. The matrices are small, and a replay must compute as the node did.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")

# A node's executable spends its first second on imports. Until `run_node` takes over, there is nothing to tidy up.
_PROGRAM = r"\btank_control(\.nodes\.|/)(simulator|hardware|estimator|controller|reference|recorder|player)$"
if re.search(_PROGRAM, "".join(sys.orig_argv[-len(sys.argv) :][:1])):
    for _number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(_number, lambda *_: os._exit(0))
