import numpy as np

from tank_control.results.trace import Trace


def test_a_long_run_is_thinned_without_losing_a_spike():
    rows = np.column_stack([np.arange(100_003.0), np.zeros(100_003)])
    rows[54_321, 1], rows[777, 1] = 5, -3
    trace = Trace(2)
    for block in np.array_split(rows, 97):
        trace.add(block)
    kept = trace.rows()
    assert len(kept) < 10_000
    assert np.all(np.diff(kept[:, 0]) >= 0) and kept[-1, 0] == 100_002
    assert (kept[:, 1].min(), kept[:, 1].max()) == (-3, 5)
