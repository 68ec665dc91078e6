"""Peak memory and time of `tankctl simulate --out`, at 100,000 and at a million steps."""

import os
import subprocess
import sys
import tempfile
import time


def measure(steps: int) -> tuple[float, float]:
    """Seconds, and peak MB."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["tank_control", "simulate", "quanser_mpc", "--set", f"duration={steps}", "--out", folder]
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", *command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"The run of {steps} steps failed.")
        return time.perf_counter() - began, usage.ru_maxrss / 1024


if __name__ == "__main__":
    (short_time, short_memory), (long_time, long_memory) = measure(100_000), measure(1_000_000)
    print(f"  100,000 steps: {short_time:6.1f} s  {short_memory:4.0f} MB")
    print(f"1,000,000 steps: {long_time:6.1f} s  {long_memory:4.0f} MB")
    print(f"Ratios: time {long_time / short_time:.1f}, memory {long_memory / short_memory:.2f}")
