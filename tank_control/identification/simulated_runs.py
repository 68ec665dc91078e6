"""The inputs of a simulated run, as they were sent.

`run.csv` holds each input from when it acts, which hides a simulated dead time. A real rig's log holds it from when it
is sent, and so does a bag.
"""

import json
import math
from pathlib import Path

import numpy as np

from tank_control.arrays import Array
from tank_control.data_import import Table


def _rows_of_delay(table: Path) -> int:
    """By the summary beside `table`; 0 if there is none."""
    try:
        summary = json.loads(table.with_name("summary.json").read_bytes())
        if table.name != "run.csv" or summary["plant"] != "simulator":
            return 0
        return max(math.ceil(summary["settings"]["simulation.delay.input"] / summary["period"] - 1e-9), 0)
    except (OSError, ValueError, LookupError, TypeError, ArithmeticError, RecursionError):
        return 0


def as_sent(table: Table, inputs: Array) -> Array:
    """`inputs`, of shape (rows, inputs), moved to the rows in which they were sent."""
    delay = min(_rows_of_delay(Path(table.source)), len(inputs))
    if not delay:
        return inputs
    table.notes.append(f"inputs: moved {delay} rows earlier, to when they were sent; summary.json has an input delay")
    return inputs[np.minimum(np.arange(len(inputs)) + delay, len(inputs) - 1)]
