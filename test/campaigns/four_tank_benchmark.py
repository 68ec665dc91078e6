"""The four-tank benchmark in full: every case on draws 0 to 19, which the tunings were chosen on, and 100 to 119.

Prints the rows of docs/four-tank-benchmark.md, draws its pictures, and fails if a limit is broken.
"""

import argparse
import logging
import os
import sys
from dataclasses import fields, replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from support.four_tank import CASES, MM, NOMINAL, largest_combined_error
from tank_control import simulate, simulate_draws
from tank_control.analysis.draws_plot import draw_envelope
from tank_control.analysis.figures import legend, new_figure
from tank_control.progress import Progress
from tank_control.results.palette import colour

SETS = (range(20), range(100, 120))
ENVELOPES = {"EMC A, WIDE, full": "emc-a-wide.png"}


def part(results, rows):
    scores = results.scores
    return replace(results, scores=replace(scores, **{f.name: getattr(scores, f.name)[rows] for f in fields(scores)}))


def cells(case, summary):
    figures = summary[case.pool]
    largest, rms = (
        f"{figures[key] / MM:.{2 if figures[key] < 10 * MM else 1}f}" for key in ("largest_error", "rms_error")
    )
    if case.pool == "unsaturated":
        return f"{figures['share']:.0%}", largest, rms, "", ""
    settling, notes = figures["longest_settling_time"], []
    if "BENCH" in case.label:
        notes.append(f"J {summary['cost']['mean']:.2f}")
    elif "scale" in case.label:
        notes.append(f"{figures['largest_true_error'] / MM:.1f} true")
    elif "EMC B" in case.label and case.random:
        notes.append(f"{figures['median_largest_error'] / MM:.0f} median")
    if summary["draws_with_failed_solves"]:
        notes.append("failed solves")
    count = f"{figures['within_band']}/{figures['segments']}"
    return count, largest, rms, "never" if settling is None else f"{settling:g}", ", ".join(notes)


def save(figure, path):
    """With few colours, so that the picture is small."""
    from PIL import Image

    figure.savefig(path, dpi=80)
    Image.open(path).convert("RGB").quantize(48, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def draw_three_designs(path):
    """One draw at non-minimum phase under each design."""
    designs = {
        "EMC A": {"controller": {"type": "emc_a", "allow_non_minimum_phase": True}, "estimator": None},
        "EMC B": {"controller": "emc_b", "estimator": None},
        "Nonlinear MPC": {},
    }
    figure, axes = new_figure(len(designs), title="Scenario NMP with constant inflows, draw 2")
    for panel, (label, changes) in zip(axes[:, 0], designs.items(), strict=True):
        result = simulate("hdmpc_nonlinear_mpc", changes | {"simulation.seed": 2})
        for at, tank in enumerate(result.experiment.rig.states):
            panel.plot(result.time, result.true[:, at], color=colour(at), linewidth=1.5 if at < 2 else 0.7, label=tank)
        panel.plot(result.time, result.reference, "--", color="0.2", linewidth=0.8, label=["set points", None])
        panel.set(title=label, ylabel="Level (m)", ylim=(-0.05, 1.4))
    legend(axes[0, 0])
    axes[-1, 0].set_xlabel("Time (s)")
    save(figure, path)


def run_case(case, done, arguments):
    """Print its row, and say whether it keeps its limit."""
    numbers = [number for numbers in SETS for number in numbers] if case.random else [0]
    key = case.name, repr(case.changes)
    if key not in done:
        with Progress(case.label, len(numbers), "draws") as progress:
            done[key] = simulate_draws(
                case.experiment, numbers, workers=arguments.workers, progress=lambda draws: progress.update(int(draws))
            )
    results = done[key]
    parts = [part(results, np.isin(numbers, chosen)) for chosen in SETS] if case.random else [results]
    kept = all(case.keeps(each.summary) for each in parts)
    columns = zip(*(cells(case, each.summary) for each in parts), strict=True)
    texts = [f"{first} [{rest[0]}]" if rest and rest != [first] else first for first, *rest in columns]
    print(f"| {case.label} | {' | '.join(texts)} | {case.limit}{'' if kept else ' BROKEN'} |", flush=True)
    if case.label in ENVELOPES:
        save(draw_envelope(results), arguments.out / ENVELOPES[case.label])
    return kept


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run the cases whose label holds one of these texts")
    parser.add_argument("--out", type=Path, default=Path("out/four-tank-benchmark"), help="the folder for the pictures")
    parser.add_argument("--workers", type=int, help="default: one a core")
    arguments, done, kept = parser.parse_args(), {}, []
    arguments.out.mkdir(parents=True, exist_ok=True)
    logging.disable(logging.WARNING)  # the cases that are meant to fail say so

    def chosen(label):
        return not arguments.only or any(text in label for text in arguments.only)

    print("| Case | Segments within 3.9 mm | Largest (mm) | RMS (mm) | Settling (s) | Other | Limit |")
    print("| --- " * 7 + "|")
    kept += [run_case(case, done, arguments) for case in CASES if chosen(case.label)]
    for scenario in ("MP", "NMP"):
        if chosen(label := f"EMC B, {scenario}, nominal, combined levels"):
            error = largest_combined_error(f"hdmpc_emc_b_{scenario.lower()}", NOMINAL) / MM
            kept.append(error < 1)
            print(f"| {label} | | {error:.2f} | | | | < 1 mm{'' if kept[-1] else ' BROKEN'} |", flush=True)
    if chosen("three designs"):
        draw_three_designs(arguments.out / "three-designs.png")
    print(f"{kept.count(False)} limits broken. The pictures are in {arguments.out}")
    return 0 if all(kept) else 1


if __name__ == "__main__":
    sys.exit(main())
