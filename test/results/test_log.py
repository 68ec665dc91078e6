import os
from pathlib import Path

import numpy as np
import pytest

from tank_control import RunError, load_experiment
from tank_control.results.log import RunLog


def test_a_full_disk_is_reported_once_and_the_file_is_closed(tmp_path):
    log = RunLog(load_experiment("quanser_manual"), tmp_path)
    file, rows = log._file, np.zeros((2, len(log.columns.names)))
    with Path("/dev/full").open("wb") as full:
        os.dup2(full.fileno(), file.fileno())
    with pytest.raises(RunError, match="cannot be written: No space left"):
        log.add_rows(rows)
    assert file.closed  # or Python would fail again when it collects the file, and from 3.13 print a traceback
    log.add_rows(rows)
    assert log.close()["steps"] == 4
