import numpy as np
import pytest

from support.disk import file_size_limit
from tank_control import RunError, load_experiment
from tank_control.results.log import RunLog, csv_lines


def test_a_full_disk_is_reported_once_and_the_summary_goes_on(tmp_path):
    log = RunLog(load_experiment("quanser_manual"), tmp_path)
    rows = np.zeros((20, len(log.columns.names)))
    with file_size_limit(1000), pytest.raises(RunError, match="run.csv cannot be written: File too large"):
        log.add_rows(rows)
    log.add_rows(rows)
    assert log.close()["steps"] == 40
    assert [path.name for path in tmp_path.iterdir()] == ["run.csv"]


def test_every_number_comes_back_exactly_from_its_line():
    bits = np.random.default_rng(0).integers(0, 2**63, (200, 6), dtype=np.int64).view(float)
    rows = np.vstack([bits, [0.0, 1e-5, 1e16, np.nan, np.inf, -np.inf]])
    lines = csv_lines(rows).splitlines()
    assert lines[-1].endswith(",nan,inf,-inf")
    np.testing.assert_array_equal([[float(cell) for cell in line.split(",")] for line in lines], rows)
