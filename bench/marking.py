"""Marking a class, against simulating the same submissions in one process.

Each side is a fresh process, timed with its start-up. The ratio is of processor time, that of the marking's workers
included, so it does not gain from more cores.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

AT_MOST = 2.0
SPECS = "{settling_time: {max: 40 s}, overshoot: {max: 15 %}, final_error: {max: 1 mm}, phase_margin: {min: 45}}"
SIMULATE = """
import sys, yaml, tank_control
for name in sys.argv[1:]:
    with open(name) as file:
        tank_control.simulate("chalmers_lqi", yaml.safe_load(file))
"""


def processor_time():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(*words):
    """Seconds of the processor, and on the clock."""
    before = processor_time()
    start = time.perf_counter()
    subprocess.run([sys.executable, *words], check=True, capture_output=True)
    return processor_time() - before, time.perf_counter() - start


def ratio_for(count, folder):
    files = [folder / f"group{number}.yaml" for number in range(count)]
    for number, file in enumerate(files):
        kind = ("lqi", "lqr", "pi")[number % 3]
        file.write_text(f"controller: {{type: {kind}, {'lambda' if kind == 'pi' else 'rho'}: {3 + number / 50}}}\n")
    out = folder / "marks"
    simulating = timed("-c", SIMULATE, *files)
    marking = timed("-m", "tank_control", "mark", "chalmers_lqi", *files, "--set", f"specs={SPECS}", "--out", out)
    assert sum("<svg" in report.read_text("utf-8") for report in out.glob("*.html")) == count
    ratio = marking[0] / simulating[0]
    print(
        f"{count} submissions: marked in {marking[0]:.1f} s of the processor ({marking[1]:.1f} s on the clock), "
        f"simulated in {simulating[0]:.1f} s ({simulating[1]:.1f} s). Ratio {ratio:.2f}; at most {AT_MOST:g} is asked."
    )
    return ratio


def main():
    ratios = []
    for count in map(int, sys.argv[1:] or (30, 300)):
        with tempfile.TemporaryDirectory() as folder:
            ratios.append(ratio_for(count, Path(folder)))
    return int(max(ratios) > AT_MOST)


if __name__ == "__main__":
    sys.exit(main())
