"""What a node's executable does first, before the second that it spends on imports."""

import os
import signal
import sys

from tank_control.errors import RunError
from tank_control.ros.distribution import refuse_old_ros
from tank_control.terminal import report_error


def prepare_process() -> None:
    """Only for a process that is to be one node: it sets the process's signal handlers, and may exit."""
    # Until `run_node` takes the signals over, there is nothing to tidy up.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))
    # As in tankctl, and before numpy loads. The matrices are small, and a replay must compute as the node did.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        refuse_old_ros()
    except RunError as error:
        sys.exit(report_error(error))
