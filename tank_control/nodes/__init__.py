"""The ROS nodes, thin around the core. `plan`, `values` and `discovery` work without ROS."""

import os

# As in tankctl, and before numpy loads. The matrices are small, and a replay must compute as the node did.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
