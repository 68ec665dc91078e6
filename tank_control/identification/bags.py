"""A bag as a table with the columns of `run.csv`."""

from pathlib import Path

import numpy as np

from tank_control.data_import import LogOptions, Table
from tank_control.errors import InputError
from tank_control.plants.rig import Rig
from tank_control.recording.bags.readings import read_readings


def read_bag_table(path: Path, rig: Rig, options: LogOptions) -> Table:
    """The measurements of one run. They are named as the bag's settings say or, if it has none, as in `rig`."""
    readings = read_readings(path, options.namespace, options.run)
    named = readings.rig or rig
    sensors = readings.values.shape[1]
    inputs = readings.applied.shape[1]
    if (sensors, inputs) != (len(named.sensors), len(named.inputs)):
        raise InputError(
            f"has {sensors} sensors and {inputs} inputs with no names, but the rig has {len(named.sensors)} and "
            f"{len(named.inputs)}. Give the rig that was recorded.",
            source=str(path),
        )
    # A measurement tells what was applied before it, so the input that acts from a row is in the next.
    acting = np.vstack([readings.applied[1:], readings.applied[-1:]])
    columns = {
        "time": readings.time,
        **{f"measured.{name}": values for name, values in zip(named.sensors, readings.values.T, strict=True)},
        **{f"input.{name}": values for name, values in zip(named.inputs, acting.T, strict=True)},
    }
    table = Table.of(columns, str(path))
    table.notes += [f"bag; {len(table)} measurements", *readings.notes]
    return table
